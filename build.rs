//! Has the linker pack the binary's relocations, where the C library can read them in that form.
//! Unpacked, they are 2.5 MB that the loader reads once and that stay resident.
//!
//! The binary then needs glibc 2.36. Set `THINBRIDGE_OLD_GLIBC` to build for a system with an older one.

use std::env::{var, var_os};
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-env-changed=THINBRIDGE_OLD_GLIBC");
    let is_native = var("TARGET").is_ok_and(|target| {
        target.ends_with("-linux-gnu") && var("HOST").is_ok_and(|host| host == target)
    });
    if is_native && var_os("THINBRIDGE_OLD_GLIBC").is_none() && glibc() >= Some((2, 36)) {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
}

/// This machine's version.
fn glibc() -> Option<(u32, u32)> {
    let output = Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    let mut numbers = text.trim().strip_prefix("glibc ")?.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}
