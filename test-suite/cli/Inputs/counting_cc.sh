# counting_cc.sh LOG ARGUMENT...: a C compiler that adds a line to LOG.
echo link >> "$1"
shift
exec cc "$@"
