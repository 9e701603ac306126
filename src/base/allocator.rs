//! Making glibc's allocator give back the memory of large events.
//!
//! Each time a large block is freed, it raises the size up to which it keeps freed memory, in a pool
//! for each thread. A few events of a megabyte would then cost tens of megabytes for good.

/// Call it before any other thread starts.
pub fn return_large_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[expect(unsafe_code)]
    // SAFETY: these take no pointers, and no other thread is allocating.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 << 10);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 1 << 20);
    }
}
