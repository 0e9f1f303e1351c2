//! `tessera eval`: the reference interpreter behind a program's own command line.

use std::ffi::OsString;
use std::process::ExitCode;

use tessera_dialects::interpret::{self, Datum};
use tessera_dialects::{Entry, Literal, Module, Scalar};
use tessera_rt::{self as rt, Failure};

pub fn run(module: &Module, arguments: &[OsString]) -> ExitCode {
    let signatures: Option<Vec<rt::Signature>> = module.entries.iter().map(signature).collect();
    let Some(signatures) = signatures else {
        tessera_tools::output::tell(
            Failure::new("type", "only scalars, tuples and arrays can cross an entry").to_string(),
        );
        return ExitCode::FAILURE;
    };
    let mut runner = |entry: usize, arguments: Vec<rt::Value>| {
        let arguments = arguments.into_iter().map(to_datum).collect();
        let result = interpret::run(module, &module.entries[entry], arguments).map_err(|error| {
            let place = error.labels.first().and_then(|(loc, _)| module.place(*loc));
            Failure::new(error.code.to_string(), error.message).at(place.unwrap_or_default())
        })?;
        to_value(&result, &signatures[entry].result)
    };
    let program = format!("tessera eval {}", module.files.first().map_or("FILE", String::as_str));
    rt::command_line(&program, arguments, &signatures, &mut runner).into()
}

fn signature(entry: &Entry) -> Option<rt::Signature> {
    let parameters: String = entry.parameters.iter().map(|(name, ty)| format!("{name}: {ty}\n")).collect();
    rt::Signature::parse(&entry.name, &entry.signature, &entry.comment, &format!("{parameters}{}", entry.result))
}

fn to_datum(value: rt::Value) -> Datum {
    let integer = |ty, n: i128| Datum::scalar(ty, Literal::Integer(n));
    match value {
        rt::Value::Scalar(rt::Scalar::Bool(flag)) => flag.into(),
        rt::Value::Scalar(rt::Scalar::U8(n)) => integer(Scalar::U8, n.into()),
        rt::Value::Scalar(rt::Scalar::I32(n)) => integer(Scalar::I32, n.into()),
        rt::Value::Scalar(rt::Scalar::U32(n)) => integer(Scalar::U32, n.into()),
        rt::Value::Scalar(rt::Scalar::I64(n)) => n.into(),
        rt::Value::Scalar(rt::Scalar::U64(n)) => integer(Scalar::U64, n.into()),
        rt::Value::Scalar(rt::Scalar::F32(x)) => Datum::scalar(Scalar::F32, Literal::float(x.into())),
        rt::Value::Scalar(rt::Scalar::F64(x)) => Datum::scalar(Scalar::F64, Literal::float(x)),
        rt::Value::Tuple(members) => Datum::group(members.into_iter().map(to_datum).collect()),
        rt::Value::Array(array) => {
            let bounds = array.sizes.iter().map(|&size| 0..size as i64).collect();
            interpret::Array { bounds, elements: array.elements.into_values().map(to_datum).collect() }.into()
        }
    }
}

fn to_value(datum: &Datum, ty: &rt::Type) -> Result<rt::Value, Failure> {
    Ok(match (datum, ty) {
        (Datum::Scalar(_, bits), rt::Type::Scalar(rt::ScalarType::F32)) => {
            rt::Value::Scalar(rt::Scalar::F32(f64::from_bits(*bits) as f32))
        }
        (Datum::Scalar(_, bits), rt::Type::Scalar(ty)) => rt::Value::Scalar(rt::Scalar::from_bits(*ty, *bits)),
        (Datum::Tuple(members), rt::Type::Tuple(types)) => rt::Value::Tuple(
            members.iter().zip(types).map(|(member, ty)| to_value(member, ty)).collect::<Result<_, _>>()?,
        ),
        (Datum::Array(array), rt::Type::Array(_, ty)) => {
            let mut elements = rt::Elements::new(ty);
            array.elements.iter().try_for_each(|element| elements.push(to_value(element, ty)?))?;
            let sizes = array.bounds.iter().map(|range| range.end.abs_diff(range.start) as usize).collect();
            rt::Value::Array(rt::Array { sizes, elements })
        }
        _ => return Err(Failure::new("gap", "an element of the result has no value")),
    })
}
