//! How much of one value another depends on.

use std::collections::BTreeMap;

use tessera_dialects::{Type, Value};

#[derive(Clone, Debug, PartialEq)]
pub enum Reach {
    /// Only on its bounds.
    Bounds,
    /// Both are arrays of one rank. Besides the bounds, the element at `p` needs those from `p + least` to `p + most`
    /// in each dimension.
    Near(Vec<(i64, i64)>),
    /// On any of it. If the dependent is an array, so may its bounds.
    Anywhere,
}

impl Reach {
    pub fn or(&self, other: &Reach) -> Reach {
        match (self, other) {
            (Reach::Bounds, reach) | (reach, Reach::Bounds) => reach.clone(),
            (Reach::Near(a), Reach::Near(b)) if a.len() == b.len() => {
                Reach::Near(a.iter().zip(b).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))).collect())
            }
            _ => Reach::Anywhere,
        }
    }

    /// The reach of what has this reach into a value that has the reach `inner`.
    fn after(&self, inner: &Reach) -> Reach {
        match (self, inner) {
            (_, Reach::Bounds) | (Reach::Bounds, Reach::Near(_)) => Reach::Bounds,
            (Reach::Near(a), Reach::Near(b)) if a.len() == b.len() => {
                let sums = a.iter().zip(b).map(|(a, b)| Some((a.0.checked_add(b.0)?, a.1.checked_add(b.1)?)));
                sums.collect::<Option<_>>().map_or(Reach::Anywhere, Reach::Near)
            }
            _ => Reach::Anywhere,
        }
    }
}

/// A value's reach into each of the parameters and carried values that it depends on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Needs(BTreeMap<Value, Reach>);

impl Needs {
    pub fn itself(value: Value, ty: &Type) -> Self {
        if ty.is_array() { Self::near(value, ty.rank()) } else { Self(BTreeMap::from([(value, Reach::Anywhere)])) }
    }

    pub fn near(value: Value, rank: usize) -> Self {
        Self(BTreeMap::from([(value, Reach::Near(vec![(0, 0); rank]))]))
    }

    pub fn of(&self, input: Value) -> Option<&Reach> {
        self.0.get(&input)
    }

    #[must_use]
    pub fn and(mut self, other: &Needs) -> Needs {
        for (input, reach) in &other.0 {
            self.0.entry(*input).and_modify(|known| *known = known.or(reach)).or_insert_with(|| reach.clone());
        }
        self
    }

    /// The needs of what has this reach into the value.
    pub fn through(&self, outer: &Reach) -> Needs {
        Needs(self.0.iter().map(|(input, inner)| (*input, outer.after(inner))).collect())
    }

    pub fn anywhere(&self) -> Needs {
        self.through(&Reach::Anywhere)
    }

    /// With each of `inputs` replaced by a value with the matching needs.
    pub fn given(&self, inputs: &[Value], needs: &[Needs]) -> Needs {
        let replace = |all: Needs, (input, reach): (&Value, &Reach)| match inputs.iter().position(|it| it == input) {
            Some(index) => all.and(&needs[index].through(reach)),
            None => all.and(&Needs(BTreeMap::from([(*input, reach.clone())]))),
        };
        self.0.iter().fold(Needs::default(), replace)
    }

    /// Gives up on each distance that has grown since `old`.
    pub fn widen(&mut self, old: &Needs) {
        for (input, reach) in &mut self.0 {
            if old.of(*input).is_some_and(|old| matches!(old, Reach::Near(_)) && old != reach) {
                *reach = Reach::Anywhere;
            }
        }
    }
}
