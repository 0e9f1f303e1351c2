//! Loops that visit the points of some sets in a given order.

use crate::ffi::*;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Node {
    /// The index is named `cK`, where it runs over dimension `K` of the order. `last` is included.
    For {
        index: String,
        first: Expression,
        last: Expression,
        step: i64,
        body: Box<Node>,
    },
    If {
        condition: Expression,
        then: Box<Node>,
        otherwise: Box<Node>,
    },
    Block(Vec<Node>),
    Instance {
        name: String,
        point: Vec<Expression>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expression {
    Integer(i64),
    /// A parameter or an index.
    Name(String),
    Apply(Operator, Vec<Expression>),
}

/// `Min` and `Max` take two operands or more. Division rounds down, and is by a positive constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    And,
    Or,
    Max,
    Min,
    Negate,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Select,
    Eq,
    Le,
    Lt,
    Ge,
    Gt,
    /// Only as the whole of an instance.
    Call,
}

/// In the order of `isl_ast_expr_op_type`.
const OPERATORS: [Operator; 23] = {
    use Operator::*;
    [
        And, And, Or, Or, Max, Min, Negate, Add, Subtract, Multiply, Divide, Divide, Divide, Modulo, Modulo, Select,
        Select, Eq, Le, Lt, Ge, Gt, Call,
    ]
};

/// `order` maps each point to its time, and `options` is the option map of isl's generator.
pub fn generate(order: &str, options: &str, steps: u32) -> Option<Node> {
    let context = Context::new(steps);
    // SAFETY: each object is handed on or freed once, before the context.
    let root = unsafe {
        let options = context.read(isl_union_map_read_from_str, options);
        let build = Owned::new(isl_ast_build_set_options(isl_ast_build_alloc(context.0), options), isl_ast_build_free);
        take_node(isl_ast_build_node_from_schedule_map(build.raw, context.read(isl_union_map_read_from_str, order)))
    };
    root.filter(|_| !context.has_failed())
}

/// # Safety
/// `node` is an `isl_ast_node` that nothing else owns.
unsafe fn take_node(node: Raw) -> Option<Node> {
    // SAFETY: each getter fits the kind of node, and gives an object of its own.
    unsafe {
        let node = Owned::new(node, isl_ast_node_free);
        match isl_ast_node_get_type(node.raw) {
            1 => {
                let (Expression::Name(index), Expression::Integer(step), Expression::Apply(test, mut sides)) = (
                    take_expression(isl_ast_node_for_get_iterator(node.raw))?,
                    take_expression(isl_ast_node_for_get_inc(node.raw))?,
                    take_expression(isl_ast_node_for_get_cond(node.raw))?,
                ) else {
                    return None;
                };
                let last = match (test, sides.pop()?) {
                    _ if sides != [Expression::Name(index.clone())] => return None,
                    (Operator::Le, last) => last,
                    (Operator::Lt, end) => Expression::Apply(Operator::Subtract, vec![end, Expression::Integer(1)]),
                    _ => return None,
                };
                let first = take_expression(isl_ast_node_for_get_init(node.raw))?;
                let body = Box::new(take_node(isl_ast_node_for_get_body(node.raw))?);
                Some(Node::For { index, first, last, step, body })
            }
            2 => Some(Node::If {
                condition: take_expression(isl_ast_node_if_get_cond(node.raw))?,
                then: Box::new(take_node(isl_ast_node_if_get_then_node(node.raw))?),
                otherwise: Box::new(match isl_ast_node_if_has_else_node(node.raw) {
                    1 => take_node(isl_ast_node_if_get_else_node(node.raw))?,
                    _ => Node::Block(Vec::new()),
                }),
            }),
            3 => {
                let list = Owned::new(isl_ast_node_block_get_children(node.raw), isl_ast_node_list_free);
                let child = |index| take_node(isl_ast_node_list_get_at(list.raw, index));
                (0..isl_ast_node_list_size(list.raw)).map(child).collect::<Option<_>>().map(Node::Block)
            }
            5 => match take_expression(isl_ast_node_user_get_expr(node.raw))? {
                Expression::Apply(Operator::Call, operands) => match operands.split_first()? {
                    (Expression::Name(name), point) => Some(Node::Instance { name: name.clone(), point: point.into() }),
                    _ => None,
                },
                _ => None,
            },
            _ => None,
        }
    }
}

/// # Safety
/// `expression` is an `isl_ast_expr` that nothing else owns.
unsafe fn take_expression(expression: Raw) -> Option<Expression> {
    // SAFETY: each getter fits the kind of expression, and gives an object of its own.
    unsafe {
        let expression = Owned::new(expression, isl_ast_expr_free);
        match isl_ast_expr_get_type(expression.raw) {
            0 => {
                let operator = *OPERATORS.get(usize::try_from(isl_ast_expr_op_get_type(expression.raw)).ok()?)?;
                let operand = |index| take_expression(isl_ast_expr_op_get_arg(expression.raw, index));
                let operands = (0..isl_ast_expr_op_get_n_arg(expression.raw)).map(operand).collect::<Option<_>>()?;
                Some(Expression::Apply(operator, operands))
            }
            1 => take_name(isl_ast_expr_get_id(expression.raw)).map(Expression::Name),
            2 => take_integer(isl_ast_expr_get_val(expression.raw)).map(Expression::Integer),
            _ => None,
        }
    }
}
