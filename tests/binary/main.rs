//! The real binary, over real sockets.

mod alerts;
mod commands;
mod config;
mod floods;
mod harness;
mod influx;
mod ingest;
mod paper;
mod routes;
mod security;
mod state;
