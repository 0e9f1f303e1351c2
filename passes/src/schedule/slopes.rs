//! Finds how the sides of a stencil's tiles must lean.
//!
//! An instance stands at the element that it writes. If a dependence reaches at most so far back along an axis, then
//! `position + slope * step + shift` never decreases, for a slope and for shifts that solve difference constraints.

use tessera_presburger::{Formula, Linear};

use super::proofs::{Cut, Dependences};

const FARTHEST_REACH: i128 = 8;
const STEEPEST_SLOPE: i128 = 16;

pub struct Side {
    pub cut: Cut,
    pub slope: i128,
    /// The largest shift. The least is 0.
    pub shift: i128,
}

impl Side {
    /// `position` has an expression for each statement.
    pub fn along(dependences: &Dependences, position: &[Linear]) -> Option<Side> {
        let mut reaches = Vec::new();
        for each in &dependences.all {
            let growth = dependences.growth(each, position);
            let goes_beyond = |reach: &i128| dependences.allows(each, Formula::lt(&growth, -reach));
            reaches.push((each, (0..=FARTHEST_REACH).find(|reach| !goes_beyond(reach))?));
        }
        let solve = |slope: i128| {
            let mut shifts = vec![0; position.len()];
            for _ in 0..=position.len() {
                let before = shifts.clone();
                for (each, reach) in &reaches {
                    let least = shifts[each.from] + reach - if each.depth == 0 { slope } else { 0 };
                    shifts[each.to] = least.max(shifts[each.to]);
                }
                if shifts == before {
                    return Some((slope, shifts));
                }
            }
            None
        };
        let (slope, shifts) = (0..=STEEPEST_SLOPE).find_map(solve)?;
        let step = dependences.model.statements[0].loops[0].index;
        let cut =
            dependences.cut(position.iter().zip(&shifts).map(|(x, shift)| x + step * slope + *shift).collect())?;
        Some(Side { cut, slope, shift: shifts.into_iter().max()? })
    }
}
