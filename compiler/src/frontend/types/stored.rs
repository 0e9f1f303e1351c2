//! A scheme as a module file holds it. Its types are written as the IR writes them, with `T0` for the first variable.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json, json};
use tessera_dialects::{Loc, Scalar, Type, parse_type};

use super::{Class, Constraint, Exporter, Mismatch, Relation, Scheme, Ty, Types};
use crate::frontend::limits;

/// The place of each demand is not kept, so a message points at the definition.
const DEMANDED: &str = "this definition demands it";

fn sorts() -> impl Iterator<Item = (&'static str, Class)> {
    let others = [
        ("array", Class::ARRAY),
        ("tuple", Class::DATA_TUPLE),
        ("tuple with a function", Class::TUPLE.without(Class::DATA_TUPLE)),
        ("function", Class::FUNCTION),
    ];
    Scalar::ALL.iter().map(|scalar| (scalar.word(), Class::of(*scalar))).chain(others)
}

impl Types {
    /// The scheme of a top-level definition, which has no variables but its own.
    pub fn store(&mut self, scheme: &Scheme) -> Result<Json, Mismatch> {
        let mut exporter = Exporter::default();
        exporter.number(scheme, 0);
        let demands: Vec<_> = scheme.variables.iter().filter_map(|ty| self.variable(*ty).cloned()).collect();
        let mut text = |ty: Ty| exporter.export(self, ty).map(|ty| Json::from(ty.to_string()));
        let (mut variables, mut constraints) = (Vec::new(), Vec::new());
        for variable in demands {
            let mut stored = Map::new();
            if variable.class != Class::ANY {
                let allowed = sorts().filter(|(_, sort)| sort.within(variable.class)).map(|(name, _)| name);
                stored.insert("may_be".into(), allowed.collect());
            }
            if let Some(element) = variable.element {
                stored.insert("element".into(), text(element)?);
            }
            if variable.least_rank > 1 {
                stored.insert("least_rank".into(), variable.least_rank.into());
            }
            if !variable.members.is_empty() {
                let members = variable.members.iter().map(|(index, ty)| Ok((index.to_string(), text(*ty)?)));
                stored.insert("members".into(), Json::Object(members.collect::<Result<_, _>>()?));
            }
            if let Some(extremes) = variable.literals {
                stored.insert("holds".into(), extremes.iter().map(|(value, _)| value.to_string()).collect());
            }
            variables.push(stored);
        }
        for Constraint { relation, .. } in &scheme.constraints {
            constraints.push(match *relation {
                Relation::Broadcast { left, right, result } => {
                    json!(["broadcast", text(left)?, text(right)?, text(result)?])
                }
                Relation::SameRank { source, result } => json!(["same_rank", text(source)?, text(result)?]),
            });
        }
        Ok(json!({"variables": variables, "constraints": constraints}))
    }

    /// The scheme of the definition at `loc`, and `ty` in terms of its variables. `None` if it is malformed.
    pub fn restore(&mut self, stored: &Json, ty: &Type, loc: Loc) -> Option<(Scheme, Ty)> {
        let demands = stored["variables"].as_array().filter(|all| all.len() <= limits::TYPE_PARAMETERS)?;
        let variables: Vec<Ty> = demands.iter().map(|_| self.fresh()).collect();
        let origin = (loc, DEMANDED);
        let read = |types: &mut Self, text: &Json| types.import(&parse_type(text.as_str()?)?, &variables);
        for (own, stored) in variables.iter().zip(demands) {
            let mut variable = self.variable(*own)?.clone();
            for (key, value) in stored.as_object()? {
                match key.as_str() {
                    "may_be" => {
                        let sort = |name: &Json| Some(sorts().find(|(known, _)| name == known)?.1);
                        let mut names = value.as_array()?.iter();
                        variable.class = names.try_fold(Class(0), |class, name| Some(class.or(sort(name)?)))?;
                    }
                    "element" => variable.element = Some(read(self, value)?),
                    "least_rank" => {
                        variable.least_rank = value.as_u64().filter(|n| *n <= limits::RANK as u64)? as usize
                    }
                    "members" => {
                        let members = value.as_object()?.iter();
                        let members = members.map(|(index, ty)| Some((index.parse().ok()?, read(self, ty)?)));
                        variable.members = members.collect::<Option<BTreeMap<_, _>>>()?;
                    }
                    "holds" => {
                        let extreme = |index: usize| Some((value[index].as_str()?.parse().ok()?, loc));
                        variable.literals = Some([extreme(0)?, extreme(1)?]);
                    }
                    _ => return None,
                }
            }
            variable.origin = Some(origin);
            *self.variable(*own)? = variable;
        }
        let mut constraints = Vec::new();
        for stored in stored["constraints"].as_array()? {
            let (name, types) = stored.as_array()?.split_first()?;
            let types: Vec<Ty> = types.iter().map(|ty| read(self, ty)).collect::<Option<_>>()?;
            let relation = match (name.as_str()?, &types[..]) {
                ("broadcast", &[left, right, result]) => Relation::Broadcast { left, right, result },
                ("same_rank", &[source, result]) => Relation::SameRank { source, result },
                _ => return None,
            };
            constraints.push(Constraint { relation, origin });
        }
        let ty = self.import(ty, &variables)?;
        Some((Scheme { variables, constraints }, ty))
    }

    fn import(&mut self, ty: &Type, variables: &[Ty]) -> Option<Ty> {
        let mut all = |types: &[Type]| types.iter().map(|ty| self.import(ty, variables)).collect::<Option<Vec<_>>>();
        Some(match ty {
            Type::Scalar(scalar) => Ty::scalar(*scalar),
            Type::Parameter(index) => *variables.get(*index as usize)?,
            Type::Tuple(members) => {
                let members = all(members)?;
                self.tuple(&members)
            }
            Type::Array(rank, element) => {
                let element = self.import(element, variables)?;
                self.array(*rank, element)
            }
            Type::Function(parameters, result) => {
                let (parameters, result) = (all(parameters)?, self.import(result, variables)?);
                self.function(&parameters, result)
            }
            Type::Table(..) | Type::Handle | Type::Vector(..) => return None,
        })
    }
}
