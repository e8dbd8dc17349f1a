//! Sends a notice as plain-text mail.

use std::fmt::Display;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::{AsyncTransport, Message};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::check_notice;
use crate::relay::Relay;

const SEND_LIMIT: Duration = Duration::from_secs(30);
const ADDRESS_LIMIT: usize = 500;
/// In characters. A longer subject is cut.
const SUBJECT_LIMIT: usize = 200;
const ESCAPED_IN_ID: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Clone)]
pub struct Mailer {
    relay: Relay,
    from: Mailbox,
}

impl Mailer {
    /// Reads the settings `smtp_url` and `mail_from`, and touches neither disk nor network.
    pub fn new(smtp_url: &str, from: &str, authority_pem: Option<&[u8]>) -> Result<Self> {
        let relay = Relay::new(smtp_url, authority_pem)?;
        let from = mailbox(from).ok_or_else(|| {
            Error::new(
                Code::BadSetting,
                "`mail_from` is not a mail address",
                "write it as mill@example.org or as Gristmill <mill@example.org>",
            )
        })?;
        Ok(Self { relay, from })
    }

    /// Succeeds once the server has accepted the mail. The same `id` gives the same Message-ID.
    pub async fn send(&self, to: &str, subject: &str, body: &str, id: &str) -> Result<()> {
        let message = self.compose(to, subject, body, id)?;
        let transport = self.relay.transport().map_err(|error| self.undelivered(&error))?;
        match tokio::time::timeout(SEND_LIMIT, transport.send(message)).await {
            Ok(sent) => sent.map(drop).map_err(|error| self.undelivered(&error)),
            Err(_) => {
                Err(self.undelivered(&format!("no answer within {} s", SEND_LIMIT.as_secs())))
            }
        }
    }

    fn compose(&self, to: &str, subject: &str, body: &str, id: &str) -> Result<Message> {
        check_notice(id, body)?;
        let to = mailbox(to).ok_or_else(|| {
            Error::new(
                Code::NoticeUndelivered,
                format!("`{:.100}` is not a mail address", to.escape_debug().to_string()),
                "correct the recipient's address",
            )
        })?;
        let subject = subject.chars().take(SUBJECT_LIMIT);
        let subject: String = subject.map(|c| if c.is_control() { ' ' } else { c }).collect();
        let id = utf8_percent_encode(id, ESCAPED_IN_ID);
        // Keeps out-of-office replies away (RFC 3834).
        let automatic = HeaderName::new_from_ascii_str("Auto-Submitted");
        Message::builder()
            .from(self.from.clone())
            .to(to)
            .subject(subject)
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .raw_header(HeaderValue::new(automatic, "auto-generated".into()))
            .header(lettre::message::header::MIME_VERSION_1_0)
            .header(ContentType::TEXT_PLAIN)
            .body(body.to_owned())
            .map_err(|error| self.undelivered(&error))
    }

    fn undelivered(&self, why: &dyn Display) -> Error {
        let Relay { host, port, .. } = &self.relay;
        Error::new(
            Code::NoticeUndelivered,
            format!("cannot send mail through {host}:{port}: {:.300}", why.to_string()),
            "check `smtp_url`, `mail_from` and the recipient's address",
        )
    }
}

fn mailbox(text: &str) -> Option<Mailbox> {
    let plain = text.len() <= ADDRESS_LIMIT && !text.contains(char::is_control);
    plain.then(|| text.trim().parse().ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_users_adds_no_header() {
        let mailer = Mailer::new("smtp://localhost", "Mill <mill@example.org>", None).unwrap();
        let extra = "\r\nBcc: other@example.org";
        let message = mailer.compose("ann@example.org", &format!("Done{extra}"), extra, "job-7>");
        let text = String::from_utf8(message.unwrap().formatted()).unwrap();
        let headers: Vec<_> = text.lines().take_while(|line| !line.is_empty()).collect();
        assert!(headers.contains(&"Subject: Done  Bcc: other@example.org"), "{text}");
        assert!(headers.contains(&"Message-ID: <job-7%3E@example.org>"), "{text}");
        assert!(headers.contains(&"Auto-Submitted: auto-generated"), "{text}");
        assert!(!headers.iter().any(|line| line.starts_with("Bcc")), "{text}");

        for (to, id) in [
            (&*format!("ann@example.org{extra}"), "1"),
            ("ann@example.org, bob@example.org", "1"),
            ("ann@example.org", extra),
        ] {
            assert_eq!(mailer.compose(to, "", "", id).unwrap_err().code, Code::NoticeUndelivered);
        }
    }

    #[test]
    fn a_bad_sender_names_its_setting() {
        let error = Mailer::new("smtp://localhost", "mill", None).err().unwrap();
        assert_eq!(error.code, Code::BadSetting);
        assert!(error.cause.contains("mail_from"));
    }
}
