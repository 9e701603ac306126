//! What Linux says a process has used.

use std::time::Duration;

/// User and system time of all its threads.
pub fn cpu(pid: u32) -> Duration {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let ticks = stat.rsplit(") ").next().unwrap().split(' ').skip(11).take(2);
    Duration::from_millis(10 * ticks.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>())
}

/// The time of all the machine's cores so far.
pub struct Machine {
    pub busy: Duration,
    pub idle: Duration,
    /// What a virtual machine's host has given to others.
    pub stolen: Duration,
}

pub fn machine() -> Machine {
    let stat = std::fs::read_to_string("/proc/stat").unwrap();
    let ticks: Vec<u64> =
        stat.split_whitespace().skip(1).take(8).map(|n| n.parse().unwrap()).collect();
    let time =
        |fields: &[usize]| Duration::from_millis(fields.iter().map(|f| 10 * ticks[*f]).sum());
    Machine { busy: time(&[0, 1, 2, 5, 6]), idle: time(&[3, 4]), stolen: time(&[7]) }
}

pub fn resident_mb(pid: u32) -> f64 {
    megabytes(pid, "VmRSS:")
}

pub fn anonymous_mb(pid: u32) -> f64 {
    megabytes(pid, "RssAnon:")
}

pub fn peak_mb(pid: u32) -> f64 {
    megabytes(pid, "VmHWM:")
}

fn megabytes(pid: u32, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let kibibytes = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    kibibytes.trim().trim_end_matches(" kB").parse::<f64>().unwrap() * 1024.0 / 1e6
}
