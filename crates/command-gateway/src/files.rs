//! `gristmill.v1.FileService`.

use std::sync::Arc;

use futures::stream::{self, BoxStream, StreamExt};
use gristmill_access::{Caller, Visitor};
use gristmill_analysis::Workspace;
use gristmill_blobs::Blob;
use gristmill_proto::v1::file_service_server::FileService;
use gristmill_proto::v1::{
    BeginUploadRequest, BeginUploadResponse, ContinueUploadRequest, ContinueUploadResponse,
    DownloadRequest, DownloadResponse,
};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::FileState;
use tonic::{Request, Response, Status, Streaming};

use crate::Gateway;

/// Well below what any client takes in one message.
const PIECE_BYTES: usize = 1 << 20;

pub(crate) struct Service(pub Arc<Gateway>);

impl Service {
    /// `verb` is the `file` command by which a refusal goes on record.
    async fn admit(&self, visitor: &Visitor, verb: &str) -> Result<(Arc<Caller>, Workspace)> {
        let (caller, _) = self.0.admit(visitor, &["file", verb].map(str::to_owned)).await?;
        Ok((Arc::clone(&caller), self.0.engine().workspace_of(caller).await?))
    }
}

fn stopping() -> Error {
    Error::new(
        Code::Stopping,
        "the server is stopping",
        "try again, and the transfer goes on where it stopped",
    )
}

#[tonic::async_trait]
impl FileService for Service {
    type DownloadStream = BoxStream<'static, Result<DownloadResponse, Status>>;

    async fn begin_upload(
        &self,
        request: Request<BeginUploadRequest>,
    ) -> Result<Response<BeginUploadResponse>, Status> {
        let (visitor, BeginUploadRequest { name, size, sha256 }) = Visitor::of_call(request)?;
        let (file, offset) = self
            .admit(&visitor, "upload")
            .await?
            .1
            .begin_upload(&name, Blob { hash: sha256, bytes: size })
            .await?;
        Ok(Response::new(BeginUploadResponse {
            is_closed: file.state == FileState::Closed,
            file_id: file.id,
            offset,
        }))
    }

    async fn continue_upload(
        &self,
        request: Request<Streaming<ContinueUploadRequest>>,
    ) -> Result<Response<ContinueUploadResponse>, Status> {
        let (visitor, mut pieces) = Visitor::of_call(request)?;
        let (_, workspace) = self.admit(&visitor, "upload").await?;
        let ContinueUploadRequest { file_id, offset, data } =
            pieces.message().await?.unwrap_or_default();
        let broken = |status: Status| {
            Error::new(
                Code::BadBody,
                format!("the upload broke off: {}", status.message()),
                "begin it again, and it goes on",
            )
        };
        let rest = pieces.map(|piece| piece.map(|piece| piece.data).map_err(broken));
        let receive =
            workspace.continue_upload(&file_id, offset, stream::iter([Ok(data)]).chain(rest));
        let (offset, is_closed) =
            self.0.stop.unless_stopped(Box::pin(receive)).await.ok_or_else(stopping)??;
        Ok(Response::new(ContinueUploadResponse { offset, is_closed }))
    }

    async fn download(
        &self,
        request: Request<DownloadRequest>,
    ) -> Result<Response<Self::DownloadStream>, Status> {
        let (visitor, DownloadRequest { file_id, offset }) = Visitor::of_call(request)?;
        let (caller, workspace) = self.admit(&visitor, "download").await?;
        let file = self.0.engine().file_by_id(&caller, &workspace, &file_id).await?;
        let chunks = stream::unfold(
            (workspace.content(file, offset), self.0.stop.clone()),
            async |(mut content, stop)| {
                let chunk = stop
                    .unless_stopped(content.recv())
                    .await
                    .unwrap_or_else(|| Some(Err(stopping())))?;
                Some((chunk, (content, stop)))
            },
        );
        let pieces = |chunk: Result<Vec<u8>>| match chunk {
            Ok(chunk) => chunk
                .chunks(PIECE_BYTES)
                .map(|data| Ok(DownloadResponse { data: data.to_vec() }))
                .collect(),
            Err(error) => vec![Err(error.into())],
        };
        Ok(Response::new(chunks.flat_map(move |chunk| stream::iter(pieces(chunk))).boxed()))
    }
}
