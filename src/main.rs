fn main() -> std::process::ExitCode {
    thinbridge::main()
}
