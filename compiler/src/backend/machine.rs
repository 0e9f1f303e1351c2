//! The processor that code is made for.

use std::sync::Once;

use inkwell::OptimizationLevel;
use inkwell::targets::{CodeModel, InitializationConfig, RelocMode, Target as LlvmTarget, TargetMachine, TargetTriple};
use tessera_dialects::{Code, Diagnostic};
use tessera_passes::{Capacity, Masks, Target};

const X86: &str = "x86_64";
const ARM: &str = "aarch64";

const SSE: Target = Target {
    vector_bytes: 16,
    vector_registers: 16,
    has_fma: false,
    masks: Masks::None,
    converts_wide_integers: false,
    capacity: Capacity::USUAL,
};
const AVX2: Target = Target { vector_bytes: 32, vector_registers: 16, has_fma: true, masks: Masks::InVectors, ..SSE };
const AVX512: Target =
    Target { vector_bytes: 64, vector_registers: 32, masks: Masks::InRegisters, converts_wide_integers: true, ..AVX2 };
const NEON: Target =
    Target { vector_bytes: 16, vector_registers: 32, has_fma: true, converts_wide_integers: true, ..SSE };

/// The names that `--cpu` takes. LLVM's C interface cannot list them, and aborts on one that it does not know.
const PROCESSORS: &[(&str, Target, &str)] = &[
    (X86, SSE, "x86-64 x86-64-v2 core2 penryn nehalem westmere sandybridge ivybridge silvermont goldmont tremont"),
    (X86, AVX2, "x86-64-v3 haswell broadwell skylake alderlake raptorlake meteorlake arrowlake lunarlake"),
    (X86, AVX2, "pantherlake sierraforest znver1 znver2 znver3"),
    (X86, AVX512, "x86-64-v4 skylake-avx512 cascadelake cooperlake icelake-client icelake-server tigerlake"),
    (X86, AVX512, "rocketlake sapphirerapids emeraldrapids graniterapids znver4 znver5"),
    (ARM, NEON, "aarch64 cortex-a53 cortex-a55 cortex-a57 cortex-a72 cortex-a76 cortex-a78 cortex-a710 cortex-x1"),
    (ARM, NEON, "neoverse-n1 neoverse-n2 neoverse-n3 neoverse-v1 neoverse-v2 neoverse-v3 ampere1 a64fx grace"),
    (ARM, NEON, "apple-m1 apple-m2 apple-m3 apple-m4"),
];

/// Instruction sets that code may use, and the named processors that have them beyond what their vectors imply.
const EXTENSIONS: &[(&str, &str)] = &[
    ("sse3 ssse3", "core2"),
    ("sse3 ssse3 sse4.1", "penryn"),
    (X86_V2, "x86-64-v2 nehalem westmere sandybridge ivybridge silvermont goldmont tremont"),
    ("avx", "sandybridge ivybridge"),
    ("sse4a", "znver1 znver2 znver3 znver4 znver5"),
    ("gfni", "tremont alderlake raptorlake meteorlake arrowlake lunarlake pantherlake sierraforest"),
    ("avxvnni", "alderlake raptorlake meteorlake arrowlake lunarlake pantherlake sierraforest"),
    ("avx512vnni", "cascadelake cooperlake"),
    (ICE_LAKE, "icelake-client icelake-server tigerlake rocketlake sapphirerapids emeraldrapids graniterapids"),
    (ICE_LAKE, "znver4 znver5"),
    ("avx512fp16", "sapphirerapids emeraldrapids graniterapids"),
    ("sve", "a64fx neoverse-v1"),
    ("sve sve2", "cortex-a710 neoverse-n2 neoverse-n3 neoverse-v2 neoverse-v3 grace"),
];
const X86_V2: &str = "sse3 ssse3 sse4.1 sse4.2 popcnt";
const X86_V3: &str = "avx avx2 fma f16c bmi bmi2 lzcnt movbe";
const X86_V4: &str = "avx512f avx512cd avx512bw avx512dq avx512vl";
const ICE_LAKE: &str = "gfni avx512ifma avx512vbmi avx512vbmi2 avx512vnni avx512bitalg avx512vpopcntdq";

#[derive(Clone, Debug)]
pub struct Machine {
    architecture: &'static str,
    cpu: String,
    features: String,
    target: Target,
}

impl Machine {
    /// The named processor, or else this one.
    pub fn new(cpu: Option<&str>) -> Result<Machine, Diagnostic> {
        let Some(name) = cpu.filter(|name| *name != "native") else { return Ok(Self::host()) };
        let known = || {
            PROCESSORS.iter().flat_map(|(architecture, target, names)| {
                names.split(' ').map(move |name| (name, *architecture, *target))
            })
        };
        if let Some((_, architecture, target)) = known().find(|(known, ..)| *known == name) {
            let cpu = if name == ARM { "generic" } else { name }.to_owned();
            return Ok(Machine { architecture, cpu, features: String::new(), target });
        }
        let names: Vec<&str> = known().map(|(name, ..)| name).collect();
        Err(Diagnostic::error(Code::Input, format!("`--cpu {name}` names no known processor"))
            .help(format!("choose one of: native, {}", names.join(", "))))
    }

    fn host() -> Machine {
        let features = TargetMachine::get_host_cpu_features().to_string();
        let has = |wanted: &[&str]| wanted.iter().all(|wanted| features.split(',').any(|feature| feature == *wanted));
        let (architecture, target) = if cfg!(target_arch = "aarch64") {
            (ARM, NEON)
        } else if has(&["+avx512f", "+avx512vl", "+avx512dq", "+avx512bw"]) {
            (X86, AVX512)
        } else if has(&["+avx2", "+fma"]) {
            (X86, AVX2)
        } else {
            (X86, SSE)
        };
        let target = Target { capacity: host_capacity(), ..target };
        Machine { architecture, cpu: TargetMachine::get_host_cpu_name().to_string(), features, target }
    }

    /// What the passes need to know of it.
    pub fn target(&self) -> Target {
        self.target
    }

    /// Everything that its code depends on, as the key of a cache needs it.
    pub fn identity(&self) -> String {
        format!("{} {} {}", self.architecture, self.cpu, self.features)
    }

    pub fn architecture(&self) -> &'static str {
        self.architecture
    }

    /// What a processor must have to run its code, in LLVM's names.
    pub fn required_features(&self) -> Vec<&str> {
        if !self.features.is_empty() {
            return self.features.split(',').filter_map(|feature| feature.strip_prefix('+')).collect();
        }
        let implied: &[&str] = match self.target.vector_bytes {
            64 => &[X86_V2, X86_V3, X86_V4],
            32 => &[X86_V2, X86_V3],
            _ => &[],
        };
        let own = EXTENSIONS.iter().filter(|(_, names)| names.split(' ').any(|name| name == self.cpu));
        implied.iter().chain(own.map(|(features, _)| features)).flat_map(|features| features.split(' ')).collect()
    }

    /// Whether it has this machine's architecture, so that the runtime can be linked with its code.
    pub fn is_host_architecture(&self) -> bool {
        self.architecture == std::env::consts::ARCH
    }

    pub(super) fn code_generator(&self, level: OptimizationLevel) -> Result<TargetMachine, Diagnostic> {
        static INITIALISE: Once = Once::new();
        INITIALISE.call_once(|| {
            LlvmTarget::initialize_x86(&InitializationConfig::default());
            LlvmTarget::initialize_aarch64(&InitializationConfig::default());
        });
        let triple = TargetTriple::create(&format!("{}-unknown-linux-gnu", self.architecture));
        LlvmTarget::from_triple(&triple)
            .map_err(super::fault)?
            .create_target_machine(&triple, &self.cpu, &self.features, level, RelocMode::PIC, CodeModel::Default)
            .ok_or_else(|| super::fault(format!("LLVM has no code generator for `{}`", self.cpu)))
    }
}

/// What Linux does not tell is taken to be usual.
fn host_capacity() -> Capacity {
    let read = |index: u32, what: &str| {
        let text = std::fs::read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index{index}/{what}"));
        text.unwrap_or_default().trim().to_owned()
    };
    let cache = |level: &str, usual: u32| {
        let index = (0..4).find(|index| read(*index, "level") == level && read(*index, "type") != "Instruction");
        let kibibytes = index.and_then(|index| read(index, "size").strip_suffix('K')?.parse::<u32>().ok());
        // A very large second level is shared by several cores.
        kibibytes.map_or(usual, |size| size.clamp(16, 2048) << 10)
    };
    Capacity {
        first_cache: cache("1", Capacity::USUAL.first_cache),
        second_cache: cache("2", Capacity::USUAL.second_cache),
        cores: std::thread::available_parallelism().map_or(Capacity::USUAL.cores, |cores| cores.get() as u32),
    }
}
