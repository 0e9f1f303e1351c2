//! Blocks: the counted storage of arrays and handles.

mod block;
mod machine;
mod pages;

pub(crate) use block::OwnedBlock;
