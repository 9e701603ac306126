//! Keeping a bug that one delivery brings out from stopping the process. The delivery would be
//! read again after each restart, and stop it again.

use std::panic::{AssertUnwindSafe, catch_unwind};

use futures_util::FutureExt;

use super::render::Unsendable;

/// `make` may change only the one delivery, since a panic leaves its work half done.
pub fn guarded<T>(make: impl FnOnce() -> T) -> Result<T, Unsendable> {
    catch_unwind(AssertUnwindSafe(make)).map_err(|_| bug())
}

/// As an `async fn`, its future would have room for `make` twice.
pub fn guarded_async<T>(
    make: impl Future<Output = T>,
) -> impl Future<Output = Result<T, Unsendable>> {
    AssertUnwindSafe(make).catch_unwind().map(|made| made.map_err(|_| bug()))
}

/// The panic's own words are left out, because they may quote the payload.
fn bug() -> Unsendable {
    let reason = "a bug in thinbridge kept its message from being made. Report the panic that is \
                  in the log, and retry after an upgrade.";
    Unsendable { reason: reason.into(), refetch: Vec::new() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::blocking;

    /// No input is known to cause a panic, so the real binary cannot show this.
    #[tokio::test]
    async fn a_panic_on_any_thread_is_a_dead_letter_that_quotes_nothing() {
        let fail = || panic!("buyer@example.com");
        for result in [guarded::<()>(fail), guarded_async(blocking(fail)).await] {
            assert_eq!(result.unwrap_err().reason, bug().reason);
        }
    }
}
