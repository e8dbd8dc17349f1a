//! A client for Gristmill's command API. Unlike Gristmill's other crates, its interface is stable.
//!
//! **Invariants**
//! - It only translates: every rule is the server's.
//! - A job's messages arrive whole, in order and without a gap, even when the connection breaks.
//! - A token never crosses a network unencrypted unless the caller allows that.
//!
//! ```no_run
//! use gristmill_client::{Client, v1::message::Body};
//!
//! # async fn example() -> Result<(), gristmill_client::Error> {
//! let client = Client::builder("https://data.example.org:5123").token("TOKEN").connect().await?;
//! let mut messages = client.run(["import", "gsod"]).await?;
//! while let Some(message) = messages.next().await? {
//!     if let Some(Body::Status(status)) = message.body {
//!         println!("exit status {}", status.exit_status);
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod builder;
mod error;
mod messages;
mod transfer;

use gristmill_proto::v1::command_service_client::CommandServiceClient;
pub use gristmill_proto::{json_to_struct, v1};
use tokio::io::AsyncRead;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::Channel;

pub use self::builder::Builder;
pub use self::error::Error;
pub use self::messages::{Fragments, Messages};
pub use self::transfer::Download;

/// The tree of commands comes as one message.
const MAX_REPLY_BYTES: usize = 256 << 20;

/// Cheap to clone. Clones share one connection.
#[derive(Clone)]
pub struct Client {
    channel: Channel,
    authorization: Option<AsciiMetadataValue>,
    trace: Option<AsciiMetadataValue>,
}

impl Client {
    /// `url` is such as `https://host:5123`.
    pub fn builder(url: impl Into<String>) -> Builder {
        Builder::new(url.into())
    }

    /// A client whose calls are within the span that a W3C `traceparent` names.
    #[must_use]
    pub fn within_trace(self, traceparent: &str) -> Self {
        Self { trace: traceparent.parse().ok(), ..self }
    }

    pub async fn describe(&self) -> Result<v1::DescribeResponse, Error> {
        self.describe_before(Vec::new()).await
    }

    /// The same, where a refusal is to go on record as an attempt to run a command.
    pub async fn describe_before(
        &self,
        intended_command: Vec<String>,
    ) -> Result<v1::DescribeResponse, Error> {
        Ok(self
            .service()
            .describe(self.request(v1::DescribeRequest { intended_command }))
            .await?
            .into_inner())
    }

    /// Runs the words that would follow `gristmill` on a command line.
    pub async fn run(
        &self,
        arguments: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Messages, Error> {
        self.execute(v1::ExecuteRequest {
            arguments: arguments.into_iter().map(Into::into).collect(),
            ..Default::default()
        })
        .await
    }

    /// A command that fails is no `Err` here: its messages end with an `Error` and a `Status`.
    pub async fn execute(&self, request: v1::ExecuteRequest) -> Result<Messages, Error> {
        let stream = self.service().execute(self.request(request)).await?.into_inner();
        Ok(Messages::of_run(self.clone(), stream))
    }

    /// A job's messages after the one numbered `after_sequence`.
    pub async fn follow(&self, job_id: i64, after_sequence: u64) -> Result<Messages, Error> {
        Messages::of_job(self.clone(), job_id, after_sequence).await
    }

    /// Returns false if the job had ended already.
    pub async fn cancel(&self, job_id: i64) -> Result<bool, Error> {
        Ok(self
            .service()
            .cancel(self.request(v1::CancelRequest { job_id }))
            .await?
            .into_inner()
            .was_running)
    }

    /// Sends a file for an import, and returns its id for [`v1::ExecuteRequest::uploads`].
    pub async fn upload(
        &self,
        name: &str,
        contents: impl AsyncRead + Unpin,
    ) -> Result<String, Error> {
        let mut name = name.to_owned();
        let (pieces, reading) = transfer::pieces(contents, move |data| v1::UploadRequest {
            name: std::mem::take(&mut name),
            data,
        });
        let sending =
            async { self.service().upload(self.request(pieces)).await.map_err(Error::from) };
        // If reading fails, no id is returned, so what arrived is never used.
        Ok(tokio::try_join!(reading, sending)?.1.into_inner().id)
    }

    fn service(&self) -> CommandServiceClient<Channel> {
        CommandServiceClient::new(self.channel.clone()).max_decoding_message_size(MAX_REPLY_BYTES)
    }

    fn request<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(message);
        if let Some(authorization) = &self.authorization {
            request.metadata_mut().insert("authorization", authorization.clone());
        }
        if let Some(trace) = &self.trace {
            request.metadata_mut().insert("traceparent", trace.clone());
        }
        request
    }
}
