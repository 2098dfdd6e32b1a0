//! The real binary, over real sockets.

mod alerts;
mod commands;
mod config;
mod episodes;
mod floods;
mod harness;
mod influx;
mod ingest;
mod paper;
mod released;
mod routes;
mod security;
mod state;
