//! Blocks: the counted storage of arrays and handles.

mod block;
mod heap;
mod layout;
pub(crate) mod machine;
mod pages;

pub(crate) use block::{Block, OwnedBlock, Owner, retain};
pub(crate) use heap::{DetachedBlock, Heap};
pub(crate) use layout::{Descriptor, Dimension, Layout};
pub(crate) use pages::{keep_at_most, lock_account};
