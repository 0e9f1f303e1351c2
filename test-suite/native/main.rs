//! Holds native code against the definitions of the scalar operations, in scalars and in vectors.

mod elementary;
mod scalars;

use std::process::Command;

use tessera_dialects::{
    Build, Builder, Entry, Function, Level, Literal, Module, OpKind, Role, Scalar, Symbol, Type, Value,
};

/// One operation, and the operands to try it on.
#[derive(Clone)]
struct Trial {
    kind: OpKind,
    operand: Scalar,
    result: Scalar,
    /// A column for each operand that is read from memory.
    columns: Vec<Vec<Literal>>,
    /// A last operand that the compiler sees.
    constant: Option<Literal>,
}

impl Trial {
    fn rows(&self) -> impl Iterator<Item = Vec<Literal>> {
        (0..self.columns[0].len())
            .map(|row| self.columns.iter().map(|column| column[row]).chain(self.constant).collect())
    }

    /// A function from the columns to the array of results.
    fn function(&self, name: Symbol, independent: bool) -> Function {
        let mut builder = Builder::default();
        let parameters = vec![array_of(self.operand); self.columns.len()];
        let body = builder.region(&parameters, |builder, columns| {
            let bounds = builder.bounds(columns[0]);
            let results = builder.value(OpKind::Alloc { zeroed: false }, &bounds, array_of(self.result));
            let kind = OpKind::For { inclusive: false, independent, reductions: Vec::new(), fallback: false };
            builder.for_loop(kind, (bounds[0], bounds[1]), &[], |builder, row, _| {
                let load = |column: &Value| {
                    builder.value(OpKind::Load { unit: true }, &[*column, row], Type::Scalar(self.operand))
                };
                let mut operands: Vec<Value> = columns.iter().map(load).collect();
                operands.extend(self.constant.map(|constant| builder.constant(constant, self.operand)));
                let result = builder.value(self.kind.clone(), &operands, Type::Scalar(self.result));
                builder.effect(OpKind::Store { unit: true }, &[results, row, result]);
                Vec::new()
            });
            vec![results]
        });
        function(name, builder, body)
    }
}

fn array_of(scalar: Scalar) -> Type {
    Type::array(1, Type::Scalar(scalar))
}

fn function(name: Symbol, builder: Builder, body: tessera_dialects::Region) -> Function {
    Function { name, role: Role::Def, type_parameters: 0, body, values: builder.values, loc: builder.loc }
}

fn program(trials: &[Trial], independent: bool) -> Module {
    let (mut module, mut builder) = (Module::new(Level::Buffers), Builder::default());
    let body = builder.region(&[], |builder, _| {
        let call = |trial: &Trial| {
            // Through the runtime's copy, so that LLVM cannot fold the operation away.
            let column = |elements: &Vec<Literal>| {
                let kind = OpKind::Constants { sizes: vec![elements.len()], elements: elements.clone() };
                let (constants, no) = (builder.value(kind, &[], array_of(trial.operand)), builder.boolean(false));
                let copy = OpKind::Runtime { name: "copy".to_owned(), pure: true };
                builder.value(copy, &[constants, no, no], array_of(trial.operand))
            };
            let columns: Vec<Value> = trial.columns.iter().map(column).collect();
            let callee = module.fresh_name("trial");
            module.add(trial.function(callee.clone(), independent));
            builder.value(OpKind::Call { callee, types: Vec::new(), tail: false }, &columns, array_of(trial.result))
        };
        trials.iter().map(call).collect()
    });
    let main = function(Symbol::new("main"), builder, body);
    let (name, result) = (main.name.to_string(), Type::group(main.result_types()));
    let (signature, comment, parameters) = Default::default();
    module.entries.push(Entry { name, function: main.name.clone(), parameters, result, signature, comment });
    module.add(main);
    module
}

/// What each trial gives in native code, built with these flags.
fn run(trials: &[Trial], independent: bool, flags: &[&str]) -> Vec<Vec<Literal>> {
    let folder = tempfile::tempdir().unwrap();
    let (source, executable) = (folder.path().join("trials.tir"), folder.path().join("trials"));
    std::fs::write(&source, program(trials, independent).to_string()).unwrap();
    let build = Command::new(env!("CARGO_BIN_EXE_tessera"))
        .arg("build")
        .args(flags)
        .arg(source)
        .arg("-o")
        .arg(&executable)
        .status();
    assert!(build.unwrap().success());
    let output = Command::new(executable).output().unwrap();
    assert!(output.status.success(), "{}: {}", output.status, String::from_utf8_lossy(&output.stderr));

    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(text.lines().count(), trials.len());
    let read = |(line, trial): (&str, &Trial)| {
        let literal = |word: &str| match trial.result {
            Scalar::F32 => Literal::float(word.parse::<f32>().unwrap().into()),
            _ => word.parse().unwrap(),
        };
        let results: Vec<Literal> = line.trim_matches(['[', ']']).split(',').map(str::trim).map(literal).collect();
        assert_eq!(results.len(), trial.columns[0].len());
        results
    };
    text.lines().zip(trials).map(read).collect()
}

/// The processors whose code this one can run.
fn processors() -> Vec<&'static str> {
    let mut names = vec!["--cpu=native"];
    #[cfg(target_arch = "x86_64")]
    {
        names.push("--cpu=x86-64");
        names
            .extend((is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then_some("--cpu=x86-64-v3"));
    }
    names
}
