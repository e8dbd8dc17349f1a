//! Finds the master, directly or through Sentinel, and says why when it cannot be used.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use deadpool_redis::redis::io::tcp::TcpSettings;
use deadpool_redis::redis::{
    self, AsyncConnectionConfig, Client, ConnectionAddr, ErrorKind, FromRedisValue,
    IntoConnectionInfo, Pipeline, RedisConnectionInfo, RedisError, RedisResult, TlsCertificates,
    Value,
};
use deadpool_redis::{Connection, Manager, Pool, PoolError};
use futures::FutureExt;
use gristmill_proto::{Code, Error};

use super::address::{Address, Host};

/// How long Redis may take to answer, or to let a client in.
pub(super) const ANSWER_LIMIT: Duration = Duration::from_secs(3);
const POOL_LIMIT: usize = 64;

pub(super) struct Finder {
    address: Address,
    authority_pem: Option<Vec<u8>>,
}

impl Finder {
    pub fn new(address: Address, authority_pem: Option<Vec<u8>>) -> Self {
        if address.tls {
            // The client asks for the process's provider. An error means that there is one.
            let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        }
        Self { address, authority_pem }
    }

    /// A pool for the present master, and its first connection. Sentinels are asked all at once, so
    /// that a frozen one costs no time.
    pub async fn find(&self) -> RedisResult<(Pool, Connection)> {
        let attempts = self.address.hosts.iter().map(|host| self.find_from(host).boxed());
        futures::future::select_ok(attempts).await.map(|(found, _)| found)
    }

    async fn find_from(&self, host: &Host) -> RedisResult<(Pool, Connection)> {
        let master = match &self.address.master {
            Some(name) => within(ANSWER_LIMIT, self.ask_sentinel(host, name)).await?,
            None => host.clone(),
        };
        let mut login = login(self.address.password.as_deref()).set_db(self.address.database);
        if let Some(user) = &self.address.user {
            login = login.set_username(user);
        }
        let details = self.client(&master, login)?.get_connection_info().clone();
        let pool = Pool::builder(Manager::new_with_config(details, untimed())?)
            .max_size(POOL_LIMIT)
            .build()
            .map_err(io::Error::other)?;
        let mut connection = borrow(&pool).await?;
        check_greeting(within(ANSWER_LIMIT, greeting().query_async(&mut connection)).await?)?;
        Ok((pool, connection))
    }

    async fn ask_sentinel(&self, host: &Host, name: &str) -> RedisResult<Host> {
        let client = self.client(host, login(self.address.sentinel_password.as_deref()))?;
        let asking = async {
            let mut sentinel =
                client.get_multiplexed_async_connection_with_config(&untimed()).await?;
            let mut request = redis::cmd("SENTINEL");
            request.arg(("GET-MASTER-ADDR-BY-NAME", name)).query_async(&mut sentinel).await
        };
        let fault = |why: String| format!("Sentinel {}:{}: {why}", host.0, host.1);
        match asking.await {
            Ok(Some(master)) => Ok(master),
            Ok(None) => Err(unfit(fault(format!("it knows no master `{name}`")))),
            Err(error) if is_denial(&error) => {
                Err(unfit(fault(format!("check `sentinel_password`: {}", reason(&error)))))
            }
            Err(error) => Err(io::Error::other(fault(reason(&error))).into()),
        }
    }

    fn client(&self, (host, port): &Host, login: RedisConnectionInfo) -> RedisResult<Client> {
        let (host, port) = (host.clone(), *port);
        let address = if self.address.tls {
            ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None }
        } else {
            ConnectionAddr::Tcp(host, port)
        };
        let details = (address.into_connection_info()?.set_redis_settings(login))
            .set_tcp_settings(TcpSettings::default().set_nodelay(true));
        if !self.address.tls {
            return Client::open(details);
        }
        let root_cert = self.authority_pem.clone();
        Client::build_with_tls(details, TlsCertificates { client_tls: None, root_cert })
    }

    /// For a failure at the start, when waiting will not mend a wrong setting.
    pub fn refusal(&self, error: &RedisError) -> Error {
        let mut refusal = self.unavailable(error);
        if is_denial(error) || error.kind() == ErrorKind::InvalidClientConfig {
            refusal.code = Code::BadSetting;
        }
        refusal
    }

    pub fn unavailable(&self, error: &RedisError) -> Error {
        let why = self.address.without_passwords(reason(error));
        let hint = if is_denial(error) {
            "check the user and the password in `redis_url`, and that user's rights"
        } else if why.contains("certificate") {
            "check that the certificate names this host, and that `tls_ca` holds its authority"
        } else {
            "check that Redis is running, and `redis_url`, which begins with rediss for TLS"
        };
        let cause = format!("cannot use Redis at {} (`redis_url`): {why:.300}", self.address);
        Error::new(Code::QueueUnavailable, cause, hint)
    }
}

pub(super) async fn borrow(pool: &Pool) -> RedisResult<Connection> {
    let borrowing = pool.get().map(|outcome| match outcome {
        Ok(connection) => Ok(connection),
        Err(PoolError::Backend(error)) => Err(error),
        Err(error) => Err(io::Error::other(error.to_string()).into()),
    });
    within(ANSWER_LIMIT, borrowing).await
}

pub(super) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = RedisResult<T>>,
) -> RedisResult<T> {
    let silent = |_| Err(io::Error::new(io::ErrorKind::TimedOut, "it does not answer").into());
    tokio::time::timeout(limit, work).await.unwrap_or_else(silent)
}

/// HELLO, unlike INFO, is open to every user, and takes no argument only since Redis 6.2.
pub(super) fn greeting() -> Pipeline {
    let mut request = redis::pipe();
    request.ignore_errors().cmd("PING").cmd("HELLO");
    request
}

pub(super) fn check_greeting(replies: Value) -> RedisResult<()> {
    let mut replies = replies.into_sequence().unwrap_or_default().into_iter();
    replies.next().unwrap_or(Value::Nil).extract_error()?;
    let Some(Ok(hello)) = replies.next().map(Value::extract_error) else {
        return Err(unfit("it is older than Redis 6.2".into()));
    };
    let facts = HashMap::<String, Value>::from_redis_value(hello)?;
    let fact = |name| facts.get(name).and_then(|value| String::from_redis_value_ref(value).ok());
    match (fact("mode").as_deref(), fact("role").as_deref()) {
        (Some("sentinel"), _) => {
            Err(unfit("it is a Sentinel, which needs redis+sentinel://".into()))
        }
        (Some("cluster"), _) => Err(unfit("Redis Cluster is not supported".into())),
        (_, Some("replica")) => Err(io::Error::other("it is a replica, not the master").into()),
        _ => Ok(()),
    }
}

/// The client's own limit of half a second would cut a blocking read short. [`within`] sets ours.
fn untimed() -> AsyncConnectionConfig {
    AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None)
}

fn login(password: Option<&str>) -> RedisConnectionInfo {
    let login = RedisConnectionInfo::default();
    match password {
        Some(password) => login.set_password(password),
        None => login,
    }
}

fn unfit(why: String) -> RedisError {
    (ErrorKind::InvalidClientConfig, "unfit server", why).into()
}

fn is_denial(error: &RedisError) -> bool {
    error.kind() == ErrorKind::AuthenticationFailed
        || matches!(error.code(), Some("NOAUTH" | "WRONGPASS" | "NOPERM"))
}

/// Of a batch that failed, the first reply says it all.
fn reason(error: &RedisError) -> String {
    let replies = error.clone().into_server_errors();
    match (replies.as_deref().and_then(<[_]>::first), error.detail()) {
        (Some((_, reply)), _) => {
            format!("{} {}", reply.code(), reply.details().unwrap_or_default())
        }
        (None, Some(detail)) if error.kind() == ErrorKind::InvalidClientConfig => detail.to_owned(),
        _ => error.to_string(),
    }
}
