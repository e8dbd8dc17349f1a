//! Moves the content of files.

use futures::Stream;
use gristmill_proto::v1;
use gristmill_proto::v1::file_service_client::FileServiceClient;
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::{Client, Error};

const PIECE_BYTES: u64 = 256 << 10;

/// The content of a file, as it arrives.
pub struct Download(tonic::Streaming<v1::DownloadResponse>);

impl Download {
    /// `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.0.message().await?.map(|piece| piece.data))
    }
}

/// The messages of a call, and the work that feeds them. There is always at least one.
pub(crate) fn pieces<T: Send + 'static>(
    mut contents: impl AsyncRead + Unpin,
    mut wrap: impl FnMut(Vec<u8>) -> T,
) -> (impl Stream<Item = T> + Send + 'static, impl Future<Output = Result<(), Error>>) {
    let (sender, mut receiver) = tokio::sync::mpsc::channel(2);
    let reading = async move {
        loop {
            let mut data = Vec::new();
            let count = (&mut contents)
                .take(PIECE_BYTES)
                .read_to_end(&mut data)
                .await
                .map_err(|error| Error::unreadable(&error))?;
            if sender.send(wrap(data)).await.is_err() || count == 0 {
                return Ok(());
            }
        }
    };
    (futures::stream::poll_fn(move |context| receiver.poll_recv(context)), reading)
}

impl Client {
    /// Announces a file, or finds an unfinished upload of it. `sha256` is in lower-case hex.
    pub async fn begin_upload(
        &self,
        name: &str,
        size: u64,
        sha256: &str,
    ) -> Result<v1::BeginUploadResponse, Error> {
        let request =
            v1::BeginUploadRequest { name: name.to_owned(), size, sha256: sha256.to_owned() };
        Ok(FileServiceClient::new(self.channel.clone())
            .begin_upload(self.request(request))
            .await?
            .into_inner())
    }

    /// `rest` is the content from `begun.offset` on. `on_piece` hears the length of each piece that is sent.
    pub async fn continue_upload(
        &self,
        begun: &v1::BeginUploadResponse,
        rest: impl AsyncRead + Unpin,
        on_piece: impl Fn(u64),
    ) -> Result<v1::ContinueUploadResponse, Error> {
        let (mut file_id, offset) = (begun.file_id.clone(), begun.offset);
        let (pieces, reading) = pieces(rest, move |data| {
            on_piece(data.len() as u64);
            v1::ContinueUploadRequest { file_id: std::mem::take(&mut file_id), offset, data }
        });
        let sending = async {
            FileServiceClient::new(self.channel.clone())
                .continue_upload(self.request(pieces))
                .await
                .map_err(Error::from)
        };
        Ok(tokio::try_join!(reading, sending)?.1.into_inner())
    }

    /// A file's content, less its first `offset` bytes.
    pub async fn download(&self, file_id: &str, offset: u64) -> Result<Download, Error> {
        let request = v1::DownloadRequest { file_id: file_id.to_owned(), offset };
        Ok(Download(
            FileServiceClient::new(self.channel.clone())
                .download(self.request(request))
                .await?
                .into_inner(),
        ))
    }
}
