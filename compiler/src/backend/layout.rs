//! Where values lie in memory.

use tessera_dialects::Type;

use super::word::Kind;

/// From an owner to its first element.
pub const HEADER_BYTES: i64 = 64;
pub const WORD_BYTES: u32 = 8;

/// Words laid out as a C struct.
#[derive(Clone)]
pub struct Record {
    /// Each word, and its offset.
    pub fields: Vec<(Kind, u32)>,
    pub bytes: u32,
}

impl Record {
    pub fn new(kinds: &[Kind]) -> Self {
        let (mut fields, mut end, mut alignment) = (Vec::new(), 0u32, 1);
        for kind in kinds {
            let own_alignment = kind.scalar().bytes();
            let offset = end.next_multiple_of(own_alignment);
            fields.push((*kind, offset));
            end = offset + kind.bytes();
            alignment = alignment.max(own_alignment);
        }
        Record { fields, bytes: end.next_multiple_of(alignment) }
    }

    /// With a whole word for each, as an entry takes them.
    pub fn spaced(kinds: &[Kind]) -> Self {
        let fields = kinds.iter().copied().zip((0..).step_by(WORD_BYTES as usize)).collect();
        Record { fields, bytes: kinds.len() as u32 * WORD_BYTES }
    }

    /// Takes out the fields from `at` on, which keep their offsets.
    pub fn split_off(&mut self, at: usize) -> Self {
        Record { fields: self.fields.split_off(at), bytes: self.bytes }
    }

    pub fn of_element(array: &Type) -> Self {
        Record::new(&Kind::of_all(&array.element_leaves()))
    }
}

/// The runtime's layout table for a block of this rank whose elements have these leaves.
pub fn table(rank: usize, leaves: &[Type]) -> Vec<i64> {
    let record = Record::new(&Kind::of_all(leaves));
    let references = leaves.iter().filter(|leaf| leaf.is_reference()).count();
    let mut words = vec![rank as i64, record.bytes.into(), references as i64];
    let mut children = Vec::new();
    let mut field = 0;
    for leaf in leaves {
        if leaf.is_reference() {
            let child = if leaf.is_array() { 3 + 2 * references + children.len() } else { 0 };
            words.extend([record.fields[field].1.into(), child as i64]);
        }
        if leaf.is_array() {
            children.extend(table(leaf.rank(), &leaf.element_leaves()));
        }
        field += Kind::of(leaf).len();
    }
    [words, children].concat()
}

#[cfg(test)]
mod tests {
    use tessera_dialects::Scalar;

    use super::*;

    #[test]
    fn elements_are_padded_as_in_c() {
        let leaves = [Scalar::Bool, Scalar::F64, Scalar::U8, Scalar::I32, Scalar::U8].map(Type::Scalar);
        let record = Record::new(&Kind::of_all(&leaves));
        assert_eq!(record.fields.iter().map(|field| field.1).collect::<Vec<_>>(), [0, 8, 16, 20, 24]);
        assert_eq!(record.bytes, 32);
    }

    #[test]
    fn a_table_is_followed_by_those_of_its_rows() {
        let leaves = [Type::BOOL, Type::array(2, Type::Scalar(Scalar::F32)), Type::Handle, Type::array(1, Type::I64)];
        assert_eq!(table(1, &leaves), [1, 120, 3, 8, 9, 72, 0, 80, 12, 2, 4, 0, 1, 8, 0]);
    }
}
