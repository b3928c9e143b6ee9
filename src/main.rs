/// It serves librdkafka too, which frees each record on another thread than the one that made it.
/// The system's allocator takes a lock for that.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    bidmatch::cli::main()
}
