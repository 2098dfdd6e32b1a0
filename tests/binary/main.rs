//! The real binary, over real sockets.

mod alerts;
mod commands;
mod config;
mod harness;
mod ingest;
mod paper;
mod routes;
