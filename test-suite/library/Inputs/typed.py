import kit

assert kit.total([1.0]).is_integer()
kit.scale([[1.0]], "two")
