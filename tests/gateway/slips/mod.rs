//! Wrong set-ups. Each must be named by `check`, by `check --connect`, or by `status`.

mod accounts;
mod config;
mod postgres;
mod services;
mod traffic;
