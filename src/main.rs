fn main() -> std::process::ExitCode {
    bidmatch::cli::main()
}
