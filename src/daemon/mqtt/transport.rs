//! The socket to a broker, on which no packet can take more than a bounded memory.
//!
//! MQTT 3.1.1 cannot tell a broker of a limit, and a message that is not acknowledged comes again. So the
//! end of a large one is skipped as it arrives, and the client gets a packet that is just too large to accept.

use std::io::{self, Cursor};
use std::sync::Arc;

use futures_util::stream;
use rumqttc::{AckMode, MqttOptions};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::{ClientConfig, pki_types::ServerName};
use tokio_util::io::StreamReader;

use crate::config::Address;
use crate::daemon::net::Socket;

/// The most bytes before a message's payload: its topic with that topic's length, and its packet ID.
const MAX_HEAD_BYTES: usize = u16::MAX as usize + 4;
/// The protocol's own limit.
const MAX_PACKET_BYTES: usize = 256 << 20;

pub(super) struct Transport {
    pub(super) address: Address,
    pub(super) tls: Option<Arc<ClientConfig>>,
    pub(super) max_payload: usize,
}

impl Transport {
    /// With a lasting session, the broker keeps messages while we are away.
    pub(super) fn options(&self, id: &str, is_lasting: bool) -> MqttOptions {
        let Address {
            host,
            port,
            user,
            password,
            ..
        } = self.address.clone();
        let (tls, limit) = (self.tls.clone(), self.max_payload + MAX_HEAD_BYTES + 1);
        let mut options = MqttOptions::new(id, (host.clone(), port));
        options
            .set_keep_alive(30)
            .set_ack_mode(AckMode::Manual)
            .set_clean_session(!is_lasting)
            .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES)
            .set_socket_connector(move |_, _| connect(host.clone(), port, tls.clone(), limit));
        if !user.is_empty() {
            options.set_credentials(user, password.unwrap_or_default());
        }
        options
    }
}

async fn connect(
    host: String,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
    limit: usize,
) -> io::Result<impl Socket> {
    let plain = tokio::net::TcpStream::connect((&*host, port)).await?;
    plain.set_nodelay(true)?;
    let socket: Box<dyn Socket> = match tls {
        Some(tls) => {
            let name = ServerName::try_from(host).map_err(io::Error::other)?;
            Box::new(TlsConnector::from(tls).connect(name, plain).await?)
        }
        None => Box::new(plain),
    };
    let (reader, writer) = tokio::io::split(socket);
    let packets = stream::try_unfold(BufReader::new(reader), move |mut reader| async move {
        io::Result::Ok(
            read_packet(&mut reader, limit)
                .await?
                .map(|packet| (Cursor::new(packet), reader)),
        )
    });
    Ok(tokio::io::join(
        StreamReader::new(Box::pin(packets)),
        writer,
    ))
}

/// The next packet, with at most `limit` bytes after its fixed header.
async fn read_packet(
    reader: &mut BufReader<impl AsyncRead + Unpin>,
    limit: usize,
) -> io::Result<Option<Vec<u8>>> {
    if reader.fill_buf().await?.is_empty() {
        return Ok(None);
    }
    let (mut packet, mut length) = (vec![reader.read_u8().await?], 0);
    // A length has up to four bytes of seven bits, the lowest first. The eighth bit says that more follow.
    for shift in [0, 7, 14, 21] {
        let byte = reader.read_u8().await?;
        length |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
    }
    let (kept, mut rest) = (length.min(limit), length.min(limit));
    while rest >= 0x80 {
        packet.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    packet.push(rest as u8);
    let start = packet.len();
    packet.resize(start + kept, 0);
    reader.read_exact(&mut packet[start..]).await?;
    if kept < length {
        tokio::io::copy_buf(
            &mut reader.take((length - kept) as u64),
            &mut tokio::io::sink(),
        )
        .await?;
    }
    Ok(Some(packet))
}
