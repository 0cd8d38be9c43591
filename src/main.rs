mod process;

fn main() -> std::process::ExitCode {
    keelflow::cli::main()
}
