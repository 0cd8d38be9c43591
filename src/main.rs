/// A threaded BLAS starts its workers as it is loaded, and they must not take SIGTERM: see `parallel/sigterm.rs`.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[used]
#[unsafe(link_section = ".preinit_array")]
static BEFORE_LIBRARIES: extern "C" fn() = keelflow::cli::hold_sigterm;

fn main() -> std::process::ExitCode {
    keelflow::cli::main()
}
