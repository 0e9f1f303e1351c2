//! Where an array may be stored.

use tessera_dialects::{Type, Value};

/// A piece of storage that no other root shares: a new array, the result of an update, or an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Root(pub u32);

/// Something that tells storage apart, such as one `partition`. Later ones have higher numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Split(pub u32);

/// Forgetting a side is always safe, and keeps long functions linear.
const MOST_SIDES: usize = 12;
const MOST_PARTS: usize = 32;

/// A part of a root. Two parts are apart if they lie on different sides of one split.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    root: Root,
    sides: Vec<(Split, usize)>,
}

/// A sorted set of places, in one of which an array lies.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Places(Vec<Place>);

impl Places {
    pub fn of(root: Root) -> Self {
        Self(vec![Place { root, sides: Vec::new() }])
    }

    fn collect(places: impl Iterator<Item = Place>) -> Self {
        let mut places: Vec<Place> = places.collect();
        places.sort();
        places.dedup();
        if places.len() > MOST_PARTS {
            places.dedup_by(|next, kept| {
                let same = next.root == kept.root;
                kept.sides.retain(|side| !same || next.sides.contains(side));
                same
            });
        }
        Self(places)
    }

    pub fn roots(&self) -> impl Iterator<Item = Root> + '_ {
        self.0.iter().map(|place| place.root)
    }

    pub fn overlaps(&self, other: &Places) -> bool {
        let apart =
            |x: &Place, y: &Place| x.sides.iter().any(|(s, side)| y.sides.iter().any(|(t, it)| s == t && side != it));
        self.0.iter().any(|x| {
            let start = other.0.partition_point(|y| y.root < x.root);
            other.0[start..].iter().take_while(|y| y.root == x.root).any(|y| !apart(x, y))
        })
    }

    #[must_use]
    pub fn union(&self, other: &Places) -> Places {
        Self::collect(self.0.iter().chain(&other.0).cloned())
    }

    /// The part of these places that lies on one side of a split.
    #[must_use]
    pub fn on_side(&self, split: Split, side: usize) -> Places {
        Self::collect(self.0.iter().map(|place| {
            let kept = &place.sides[place.sides.len().saturating_sub(MOST_SIDES - 1)..];
            Place { root: place.root, sides: [kept, &[(split, side)]].concat() }
        }))
    }

    /// Forgets `first` and every later split.
    #[must_use]
    pub fn before(&self, first: Split) -> Places {
        let earlier = |place: &Place| place.sides.iter().copied().filter(|(split, _)| *split < first).collect();
        Self::collect(self.0.iter().map(|place| Place { root: place.root, sides: earlier(place) }))
    }
}

/// Whether two rows of one array may be the same array.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Sharing {
    #[default]
    None,
    /// Half of an exchange: of the rows of `array`, the one at `duplicated` has also taken the place of `evicted`.
    Pending {
        array: Value,
        duplicated: Vec<Value>,
        evicted: Vec<Value>,
    },
    Any,
}

impl Sharing {
    pub fn when(shared: bool) -> Self {
        if shared { Sharing::Any } else { Sharing::None }
    }
}

/// An array itself, or all that is nested in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    Own,
    Rows,
}

impl Layer {
    pub const BOTH: [Layer; 2] = [Layer::Own, Layer::Rows];
}

/// One layer of one of a list of values.
pub type Slot = (usize, Layer);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Storage {
    pub own: Places,
    pub rows: Places,
    pub sharing: Sharing,
}

impl Storage {
    pub fn layer(&self, layer: Layer) -> &Places {
        match layer {
            Layer::Own => &self.own,
            Layer::Rows => &self.rows,
        }
    }

    pub fn layer_mut(&mut self, layer: Layer) -> &mut Places {
        match layer {
            Layer::Own => &mut self.own,
            Layer::Rows => &mut self.rows,
        }
    }

    pub fn is_shared(&self) -> bool {
        self.sharing != Sharing::None
    }

    /// Whether any layer of it may lie in `places`.
    pub fn touches(&self, places: &Places) -> bool {
        self.own.overlaps(places) || self.rows.overlaps(places)
    }

    pub fn meets(&self, other: &Storage) -> bool {
        self.touches(&other.own) || self.touches(&other.rows)
    }

    #[must_use]
    pub fn union(&self, other: &Storage) -> Storage {
        let sharing = Sharing::when(self.is_shared() || other.is_shared());
        Storage { own: self.own.union(&other.own), rows: self.rows.union(&other.rows), sharing }
    }

    #[must_use]
    pub fn on_side(&self, split: Split, side: usize) -> Storage {
        let rows = if self.is_shared() { self.rows.clone() } else { self.rows.on_side(split, side) };
        Storage { own: self.own.on_side(split, side), rows, sharing: Sharing::when(self.is_shared()) }
    }
}

/// Whether a value of the first type can be a view of an array of the second, or have one nested in it.
pub fn may_hold(holder: &Type, array: &Type) -> bool {
    let leaves = holder.element_leaves();
    *holder == Type::Handle
        || holder.is_array() && (leaves == array.element_leaves() || leaves.iter().any(|leaf| may_hold(leaf, array)))
}

/// Numbers `count` things so that two that `joined` links, directly or not, get the same number.
pub fn classes(count: usize, joined: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut sets = petgraph::unionfind::UnionFind::new(count);
    joined.into_iter().for_each(|(x, y)| _ = sets.union(x, y));
    sets.into_labeling()
}

/// The pairs of these that may share storage.
pub fn meeting(all: &[Storage]) -> Vec<(usize, usize)> {
    let stored: Vec<usize> = (0..all.len()).filter(|index| all[*index] != Storage::default()).collect();
    let pairs = stored.iter().flat_map(|x| stored.iter().take_while(move |y| *y < x).map(move |y| (*y, *x)));
    pairs.filter(|(x, y)| all[*x].meets(&all[*y])).collect()
}
