//! Finds hyperplanes: a time for each element, linear in its subscripts, that no read runs ahead of.
//!
//! Small weights are tried in order of size, for each class of statements. Offsets between the classes are then a
//! longest-path problem.

use tessera_presburger::{Formula, Linear};

use super::sets::{self, entails, never};
use super::system::{Dependence, System};
use crate::facts::Facts;

/// For each of several classes, and for all their combinations.
const MOST_CHOICES: usize = 8;
const MOST_COMBINATIONS: usize = 150;
/// The distances that are tried where one is not a constant.
const DISTANCES: [i128; 9] = [0, 1, 2, 3, 4, 7, 15, 31, 63];

#[derive(Clone, Debug, Default)]
pub struct Plane {
    pub weights: Vec<i128>,
    pub offset: Linear,
}

impl Plane {
    pub fn time(&self, element: &[Linear]) -> Linear {
        self.weights.iter().zip(element).fold(self.offset.clone(), |sum, (weight, index)| sum + index * *weight)
    }

    /// The dimension that it follows, if that is all that it does.
    pub fn axis(&self) -> Option<usize> {
        (size(&self.weights) == 1).then(|| self.weights.iter().position(|weight| *weight != 0))?
    }
}

/// A plane for each of some statements.
#[derive(Clone)]
pub struct Timing(pub Vec<(usize, Plane)>);

impl Timing {
    pub fn plane(&self, statement: usize) -> &Plane {
        &self.0.iter().find(|(known, _)| *known == statement).unwrap_or(&self.0[0]).1
    }

    /// How long after its source an instance runs.
    pub fn distance(&self, system: &System, dependence: &Dependence) -> Linear {
        self.plane(dependence.reader).time(&system.rule(dependence.reader).element)
            - self.plane(dependence.writer).time(&dependence.source)
    }

    /// The dependences within one moment.
    pub fn leftovers(&self, facts: &Facts, system: &System, dependences: &[Dependence]) -> Vec<Dependence> {
        let each = dependences.iter().map(|dependence| {
            let instances = dependence.instances.clone() & Formula::eq(self.distance(system, dependence), 0);
            Dependence { instances, ..dependence.clone() }
        });
        each.filter(|dependence| !never(facts, &dependence.instances)).collect()
    }

    /// Whether it orders anything.
    pub fn advances(&self, facts: &Facts, system: &System, dependences: &[Dependence]) -> bool {
        let is_level =
            |each: &Dependence| entails(facts, &each.instances, &Formula::le(self.distance(system, each), 0));
        !dependences.iter().all(is_level)
    }

    pub fn is_along_axes(&self) -> bool {
        self.0.iter().all(|(_, plane)| size(&plane.weights) <= 1)
    }
}

/// A small constant that the expression does not exceed on the set.
pub fn ceiling(facts: &Facts, set: &Formula, value: &Linear) -> Option<i128> {
    let is_ceiling = |most: &i128| entails(facts, set, &Formula::le(value, *most));
    value.as_constant().or_else(|| {
        DISTANCES.last().filter(|most| is_ceiling(most))?;
        [-2, -1].into_iter().chain(DISTANCES).find(is_ceiling)
    })
}

fn size(weights: &[i128]) -> i128 {
    weights.iter().map(|weight| weight.abs()).sum()
}

/// The smallest first, and among those the outer dimensions and rising indices. All zeroes come after the axes.
fn candidates(rank: usize) -> Vec<Vec<i128>> {
    let (largest, total) = match rank {
        ..=1 => (2, 2),
        2 => (6, 9),
        3 => (3, 5),
        4 => (2, 4),
        _ => (1, 2),
    };
    let mut all = vec![Vec::new()];
    for _ in 0..rank {
        let longer = |weights: Vec<i128>| (-largest..=largest).map(move |weight| [&weights[..], &[weight]].concat());
        all = all.into_iter().flat_map(longer).filter(|weights| size(weights) <= total).collect();
    }
    all.sort_by_cached_key(|weights| {
        let order: Vec<_> = weights.iter().map(|weight| (-weight.abs(), -weight)).collect();
        (size(weights).max(1), order)
    });
    all
}

/// The directions in which a set is given sides: the axes first, and then slopes as steep as its rank allows.
pub fn directions(rank: usize) -> Vec<Vec<i128>> {
    let steepest = if rank == 2 { 4 } else { 3 };
    let mut all = candidates(rank);
    all.retain(|weights| {
        weights.iter().any(|weight| weight.abs() == 1) && size(weights) <= if rank > 3 { 1 } else { steepest }
    });
    all
}

/// The legal timings in which the statements of each class share a plane, best first.
/// The dependences are among the statements of the classes.
pub fn timings<'s>(
    facts: &'s Facts,
    system: &'s System,
    classes: &'s [Vec<usize>],
    dependences: &'s [Dependence],
) -> Box<dyn Iterator<Item = Timing> + 's> {
    let legal = move |class: &'s Vec<usize>| {
        let is_inner = move |each: &&Dependence| class.contains(&each.reader) && class.contains(&each.writer);
        let planes = candidates(system.rule(class[0]).element.len()).into_iter();
        planes.map(|weights| Plane { weights, offset: Linear::zero() }).filter(move |plane| {
            dependences.iter().filter(is_inner).all(|each| {
                let distance = plane.time(&system.rule(each.reader).element) - plane.time(&each.source);
                entails(facts, &each.instances, &Formula::ge(distance, 0))
            })
        })
    };
    if let [only] = classes {
        return Box::new(legal(only).map(move |plane| share(classes, &[plane])));
    }
    let mut combinations: Vec<(usize, Vec<Plane>)> = vec![(0, Vec::new())];
    for class in classes {
        let choices: Vec<Plane> = legal(class).take(MOST_CHOICES).collect();
        let longer = combinations.iter().flat_map(|(cost, planes)| {
            choices.iter().enumerate().map(move |(rank, plane)| {
                // Classes that run alike are the likeliest to fit together.
                let differs = planes.last().is_some_and(|last| last.weights != plane.weights);
                (
                    cost + rank + MOST_COMBINATIONS * usize::from(differs),
                    planes.iter().chain([plane]).cloned().collect(),
                )
            })
        });
        combinations = longer.collect();
        combinations.sort_by_key(|(cost, _)| *cost);
        combinations.truncate(MOST_COMBINATIONS);
    }
    Box::new(
        combinations.into_iter().filter_map(move |(_, planes)| offset(facts, system, classes, dependences, planes)),
    )
}

fn share(classes: &[Vec<usize>], planes: &[Plane]) -> Timing {
    Timing(classes.iter().zip(planes).flat_map(|(class, plane)| class.iter().map(|s| (*s, plane.clone()))).collect())
}

/// Delays each class as little as the dependences between classes allow.
fn offset(
    facts: &Facts,
    system: &System,
    classes: &[Vec<usize>],
    dependences: &[Dependence],
    mut planes: Vec<Plane>,
) -> Option<Timing> {
    let class_of = |statement: usize| classes.iter().position(|class| class.contains(&statement)).unwrap_or(0);
    let between = || dependences.iter().map(|each| (each, class_of(each.reader), class_of(each.writer)));
    let lead = |planes: &[Plane], (each, reader, writer): (&Dependence, usize, usize)| {
        planes[writer].time(&each.source) - planes[reader].time(&system.rule(each.reader).element)
    };
    // A class that mirrors an earlier one lags by a size, such as `n - 1`.
    for class in 1..classes.len() {
        let links = between().filter(|(_, reader, writer)| reader != writer && *reader.max(writer) == class);
        let mut leads = links.map(|link| lead(&planes, link) * if link.1 == class { 1 } else { -1 });
        let symbolic = leads.find(|lead| sets::is_known(facts, lead.vars(), &[])).unwrap_or_default();
        planes[class].offset = &symbolic - symbolic.constant_term();
    }
    let mut edges = Vec::new();
    for link @ (each, reader, writer) in between().filter(|(_, reader, writer)| reader != writer) {
        edges.push((reader, writer, ceiling(facts, &each.instances, &lead(&planes, link))?));
    }
    let mut delays = vec![0; classes.len()];
    for _ in classes {
        edges.iter().for_each(|&(reader, writer, lead)| delays[reader] = delays[reader].max(delays[writer] + lead));
    }
    planes.iter_mut().zip(&delays).for_each(|(plane, delay)| plane.offset += *delay);
    edges.iter().all(|&(reader, writer, lead)| delays[reader] >= delays[writer] + lead).then(|| share(classes, &planes))
}
