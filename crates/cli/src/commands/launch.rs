//! Life under mpirun or srun: who speaks, and how a job ends.

use std::io::IsTerminal;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::parallel::{Comm, print_diagnostic};
use crate::{Error, Result};

/// The variables in which launchers give a process its rank and the number of ranks, the innermost launcher first.
const LAUNCHERS: [[&str; 2]; 4] = [
    ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
    ["PMI_RANK", "PMI_SIZE"],
    ["SLURM_PROCID", "SLURM_STEP_NUM_TASKS"],
    ["SLURM_PROCID", "SLURM_NTASKS"],
];

/// This process's rank, once MPI has told it.
static RANK: OnceLock<usize> = OnceLock::new();

fn number(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.parse().ok()
}

/// This process's rank and the number of processes, as its launcher gives them.
fn launched() -> Option<(usize, usize)> {
    // A batch script has the allocation's variables, but is one process.
    let is_batch_script = number("SLURM_PROCID") == Some(0) && std::env::var_os("SLURM_STEP_ID").is_none();
    let mut launchers = LAUNCHERS.iter().filter(|[_, size]| !(is_batch_script && *size == "SLURM_NTASKS"));
    launchers.find_map(|[rank, size]| Some((number(rank).unwrap_or(0), number(size)?)))
}

/// Whether this is the process that prints.
pub fn speaks() -> bool {
    RANK.get().copied().or(launched().map(|(rank, _)| rank)).unwrap_or(0) == 0
}

/// Whether a person watches stdout. Open MPI gives its ranks a terminal even in a batch job, so there the
/// launcher's own stdout decides.
pub fn is_interactive() -> bool {
    let parents = || {
        let process = format!("/proc/{}", std::os::unix::process::parent_id());
        let name = std::fs::read_to_string(format!("{process}/comm")).ok()?;
        let output = std::fs::read_link(format!("{process}/fd/1")).ok()?;
        let is_launcher = ["mpirun", "mpiexec", "orterun", "prterun"].iter().any(|launcher| name.starts_with(launcher));
        Some(is_launcher && ["/dev/pts/", "/dev/tty"].iter().any(|device| output.to_string_lossy().starts_with(device)))
    };
    std::io::stdout().is_terminal()
        && std::env::var_os("TERM").is_some_and(|name| name != "dumb")
        && (number("OMPI_COMM_WORLD_RANK").is_none() || parents() == Some(true))
}

fn report(error: &Error) {
    print_diagnostic(format_args!("error: {error}"));
}

/// Ends a process that shares no MPI job with the other launched ones. Only the first says why.
pub fn leave(status: u8, say: impl FnOnce()) -> u8 {
    if speaks() {
        say();
    } else if status != 0 {
        // A launcher kills all processes when one fails, so the first needs a head start.
        std::thread::sleep(Duration::from_secs(1));
    }
    status
}

/// The exit status of a command that did not start MPI.
pub fn without_mpi(result: Result<()>) -> u8 {
    result.map_or_else(|error| leave(error.exit_status(), || report(&error)), |()| 0)
}

/// Lets a limit on the size of files give an error like a full disk, and not kill the process.
pub fn survive_file_size_limit() {
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

/// Runs a command on all ranks, and returns its exit status.
pub fn with_mpi(command: impl FnOnce(Comm) -> Result<()>) -> u8 {
    survive_file_size_limit();
    let comm = match Comm::start() {
        Ok(comm) => comm,
        Err(error) => return without_mpi(Err(error)),
    };
    if let Some((_, copies)) = launched().filter(|&(_, copies)| copies > 1 && comm.size() == 1) {
        comm.finish();
        let cause = format!(
            "it started {copies} separate copies of rank 0 and not one MPI job; use `srun --mpi=pmix` (see `srun \
             --mpi=list`), or the mpirun of the MPI that `keelflow --version` names"
        );
        return without_mpi(Err(Error::input("the launcher", cause)));
    }
    RANK.get_or_init(|| comm.rank());
    if let Some(tasks) = number("SLURM_NTASKS").filter(|&tasks| tasks > 1 && comm.size() == 1 && launched().is_none()) {
        comm.warn(format!("Slurm gave this job {tasks} tasks, but it runs as one rank; start it with srun or mpirun"));
    }
    let error = command(comm).err().map(|error| comm.shared(error));
    error.iter().filter(|_| comm.is_root()).for_each(report);
    // No rank may exit, and so have the job killed, before rank 0 has spoken.
    comm.barrier();
    comm.finish();
    error.map_or(0, |error| error.exit_status())
}
