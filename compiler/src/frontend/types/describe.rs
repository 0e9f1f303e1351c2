//! Types as messages show them.

use super::{Class, Node, Ty, Types};

/// A type is cut short after about this many characters.
const LONGEST: usize = 100;

impl Types {
    /// A noun phrase, such as "`[_]f64`" or "an integer".
    pub fn describe(&mut self, ty: Ty) -> String {
        let Some(variable) = self.variable(ty).cloned() else {
            let mut text = String::new();
            self.write(ty, &mut text);
            return format!("`{text}`");
        };
        if let Some(last) = variable.members.keys().last() {
            return format!("a tuple with a member `.{last}`");
        }
        let element = variable.element.filter(|element| !Class::DATA.within(self.class(*element)));
        match (variable.class, element) {
            (Class::ARRAY, _) if variable.least_rank > 1 => format!("an array of rank {} or more", variable.least_rank),
            (Class::ARRAY, None) => "an array".to_owned(),
            (Class::ARRAY, Some(element)) => format!("an array that holds {}", self.describe(element)),
            (_, Some(element)) => format!("{} or an array of such", self.describe(element)),
            (Class::FLOAT, _) => "a float".to_owned(),
            (Class::INTEGER, _) => "an integer".to_owned(),
            (Class::NUMBER, _) => "a number".to_owned(),
            (Class::BITS, _) => "an integer or `bool`".to_owned(),
            (Class::SCALAR, _) => "a number or `bool`".to_owned(),
            (Class::DATA, _) => "a value with no function in it".to_owned(),
            _ => "a value".to_owned(),
        }
    }

    fn write(&mut self, ty: Ty, text: &mut String) {
        if text.len() > LONGEST {
            return text.push_str("...");
        }
        match self.node(ty).clone() {
            Node::Scalar(scalar) => text.push_str(scalar.word()),
            Node::Tuple(members) => self.write_list(&members, text),
            Node::Array(rank, element) | Node::Table(rank, element) => {
                text.push_str(&format!("[{}]", vec!["_"; rank].join(", ")));
                self.write(element, text);
            }
            Node::Function(parameters, result) => {
                text.push_str("fn");
                self.write_list(&parameters, text);
                text.push_str(" -> ");
                self.write(result, text);
            }
            Node::Open(variable) => text.push_str(match variable.class {
                Class::FLOAT => "{float}",
                Class::INTEGER => "{integer}",
                Class::NUMBER => "{number}",
                Class::ARRAY => "{array}",
                _ => "_",
            }),
            Node::Link(_) | Node::Error => text.push('_'),
        }
    }

    fn write_list(&mut self, types: &[Ty], text: &mut String) {
        text.push('(');
        for (index, ty) in types.iter().enumerate() {
            text.push_str(if index > 0 { ", " } else { "" });
            let is_full = text.len() > LONGEST;
            self.write(*ty, text);
            if is_full {
                break;
            }
        }
        text.push(')');
    }
}
