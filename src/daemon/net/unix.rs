//! A Unix socket that cleans up after itself.

use std::io;
use std::os::unix::{fs::FileTypeExt, net::UnixStream};
use std::path::{Path, PathBuf};

use super::{Listener, Socket};

pub(in crate::daemon) struct UnixListener(tokio::net::UnixListener, PathBuf);

impl UnixListener {
    /// Replaces a socket that a dead process left behind, and nothing else.
    pub(in crate::daemon) fn bind(path: &Path) -> io::Result<Self> {
        let is_socket = path
            .symlink_metadata()
            .is_ok_and(|found| found.file_type().is_socket());
        if is_socket
            && UnixStream::connect(path)
                .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
        {
            std::fs::remove_file(path)?;
        }
        Ok(Self(tokio::net::UnixListener::bind(path)?, path.to_owned()))
    }
}

impl Listener for UnixListener {
    async fn next(&self) -> io::Result<(impl Socket + 'static, String)> {
        Ok((self.0.accept().await?.0, "unix socket".to_owned()))
    }
}

impl Drop for UnixListener {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.1);
    }
}
