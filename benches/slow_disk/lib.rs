//! A library for `LD_PRELOAD` that adds 2 ms to each fsync, as a cloud's disk does.
//! The benchmark compiles it with `rustc`, since replacing a C function takes `unsafe`.

use std::ffi::{c_char, c_int, c_void};
use std::time::Duration;

const RTLD_NEXT: *mut c_void = -1isize as *mut c_void;

type Call = extern "C" fn(c_int) -> c_int;

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> Call;
}

fn slowly(name: &std::ffi::CStr, file: c_int) -> c_int {
    std::thread::sleep(Duration::from_millis(2));
    // SAFETY: the C library has both functions, and both take a file descriptor.
    let real = unsafe { dlsym(RTLD_NEXT, name.as_ptr()) };
    real(file)
}

#[unsafe(no_mangle)]
extern "C" fn fsync(file: c_int) -> c_int {
    slowly(c"fsync", file)
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    slowly(c"fdatasync", file)
}
