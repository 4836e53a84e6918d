//! One connection to one broker, with one request under way at a time.

use std::{
    fmt,
    io::{self, BufReader, Read, Write},
    net::{TcpStream, ToSocketAddrs},
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use kafka_protocol::{
    messages::{
        self, ApiKey, ApiVersionsRequest, RequestHeader, ResponseHeader, SaslAuthenticateRequest, SaslHandshakeRequest,
    },
    protocol::{Decodable, Encodable, HeaderVersion, StrBytes},
};
use native_tls::HandshakeError;
use rsasl::prelude::{Mechname, SASLClient, SASLConfig};

use super::{
    Fault,
    access::{Access, Address},
};
use crate::tokens::Tokens;

/// How long a leader waits for its replicas.
pub const BROKER_TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(7);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// A firewall may have dropped a connection that was idle for longer, which would show only by a timeout.
const LONGEST_IDLE: Duration = Duration::from_secs(120);
const LARGEST_ANSWER: usize = 64 << 20;

/// A request, in the one version of it that is spoken here.
pub trait Call: Encodable + HeaderVersion {
    const KEY: ApiKey;
    const VERSION: i16;
    type Response: Decodable + HeaderVersion;
}

macro_rules! calls {
    ($($key:ident $version:literal: $request:ident -> $response:ident,)*) => {
        $(impl Call for messages::$request {
            const KEY: ApiKey = ApiKey::$key;
            const VERSION: i16 = $version;
            type Response = messages::$response;
        })*
        const CALLS: &[(i16, i16)] = &[$((ApiKey::$key as i16, $version)),*];
    };
}

calls! {
    ApiVersions 3: ApiVersionsRequest -> ApiVersionsResponse,
    DescribeTransactions 0: DescribeTransactionsRequest -> DescribeTransactionsResponse,
    EndTxn 5: EndTxnRequest -> EndTxnResponse,
    FindCoordinator 3: FindCoordinatorRequest -> FindCoordinatorResponse,
    InitProducerId 4: InitProducerIdRequest -> InitProducerIdResponse,
    Metadata 12: MetadataRequest -> MetadataResponse,
    Produce 12: ProduceRequest -> ProduceResponse,
    SaslAuthenticate 2: SaslAuthenticateRequest -> SaslAuthenticateResponse,
    SaslHandshake 1: SaslHandshakeRequest -> SaslHandshakeResponse,
}

trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

/// After any fault it must be dropped, since an answer may still be on its way.
pub struct Link {
    address: Address,
    stream: BufReader<Box<dyn Stream>>,
    client_id: StrBytes,
    correlation: i32,
    used: Instant,
}

impl Link {
    pub fn open(access: &Access, address: &Address) -> Result<Self, Fault> {
        let socket = address.connect().map_err(|error| address.lost(&error))?;
        let stream: Box<dyn Stream> = match access.tls.as_ref() {
            None => Box::new(socket),
            Some(tls) => Box::new(tls.connect(&address.host, socket).map_err(|error| match error {
                HandshakeError::Failure(error) if error.to_string().contains("certificate") => {
                    Fault::Unsuited(format!("TLS with broker {address} fails: {error}"))
                }
                other => address.lost(&other),
            })?),
        };
        let mut link = Self {
            address: address.clone(),
            stream: BufReader::new(stream),
            client_id: StrBytes::from_string(access.client_id.clone()),
            correlation: 0,
            used: Instant::now(),
        };
        link.check_versions()?;
        access.login.as_ref().map_or(Ok(()), |(mechanism, config)| link.log_in(mechanism, config.clone()))?;
        access.tokens.as_ref().map_or(Ok(()), |tokens| link.show_token(tokens))?;
        Ok(link)
    }

    pub fn is_stale(&self) -> bool {
        self.used.elapsed() > LONGEST_IDLE
    }

    pub fn ask<C: Call>(&mut self, request: &C) -> Result<C::Response, Fault> {
        self.send(request)?;
        self.receive::<C>()
    }

    pub fn send<C: Call>(&mut self, request: &C) -> Result<(), Fault> {
        (self.correlation, self.used) = (self.correlation.wrapping_add(1), Instant::now());
        let header = RequestHeader::default()
            .with_request_api_key(C::KEY as i16)
            .with_request_api_version(C::VERSION)
            .with_correlation_id(self.correlation)
            .with_client_id(Some(self.client_id.clone()));
        let mut frame = vec![0; 4];
        (header.encode(&mut frame, C::header_version(C::VERSION)))
            .and_then(|()| request.encode(&mut frame, C::VERSION))
            .map_err(|error| Fault::Refused(format!("cannot write a request to Kafka: {error}")))?;
        let length = (frame.len() - 4) as u32;
        frame[..4].copy_from_slice(&length.to_be_bytes());
        self.stream.get_mut().write_all(&frame).map_err(|error| self.address.lost(&error))
    }

    pub fn receive<C: Call>(&mut self) -> Result<C::Response, Fault> {
        let unreadable = || Fault::Unsuited(format!("broker {} gives an answer that cannot be read", self.address));
        let mut length = [0; 4];
        self.stream.read_exact(&mut length).map_err(|error| self.address.lost(&error))?;
        let length = Some(u32::from_be_bytes(length) as usize).filter(|length| *length <= LARGEST_ANSWER);
        let mut frame = vec![0; length.ok_or_else(unreadable)?];
        self.stream.read_exact(&mut frame).map_err(|error| self.address.lost(&error))?;
        let mut frame = Bytes::from(frame);
        let header = ResponseHeader::decode(&mut frame, C::Response::header_version(C::VERSION)).ok();
        header.filter(|header| header.correlation_id == self.correlation).ok_or_else(unreadable)?;
        C::Response::decode(&mut frame, C::VERSION).map_err(|_| unreadable())
    }

    fn check_versions(&mut self) -> Result<(), Fault> {
        let request = ApiVersionsRequest::default()
            .with_client_software_name(StrBytes::from_static_str("assent"))
            .with_client_software_version(StrBytes::from_static_str(env!("CARGO_PKG_VERSION")));
        let answer = self.ask(&request)?;
        let speaks = |&(key, version): &(i16, i16)| {
            answer
                .api_keys
                .iter()
                .any(|api| api.api_key == key && (api.min_version..=api.max_version).contains(&version))
        };
        let mut features = answer.finalized_features.iter();
        let is_new = features.any(|feature| &*feature.name == "transaction.version" && feature.max_version_level >= 2);
        if is_new && CALLS.iter().all(speaks) {
            return Ok(());
        }
        Err(Fault::Unsuited(format!("broker {} is not Kafka 4 with transaction.version 2", self.address)))
    }

    /// Each fault may pass with the next token. Where the broker ends the session with the token, the link is made anew.
    fn show_token(&mut self, tokens: &Arc<Tokens>) -> Result<(), Fault> {
        let token =
            tokens.held().ok_or_else(|| Fault::Passing("the issuer has given no token for Kafka".to_owned()))?;
        let mechanism = StrBytes::from_static_str("OAUTHBEARER");
        if self.ask(&SaslHandshakeRequest::default().with_mechanism(mechanism))?.error_code == 0 {
            let greeting = tokens.oauth.greeting(token.value());
            let answer = self.ask(&SaslAuthenticateRequest::default().with_auth_bytes(greeting.into()))?;
            // A refusal comes as a challenge, with no error code.
            if answer.error_code == 0 && answer.auth_bytes.is_empty() {
                return Ok(());
            }
        }
        Err(Fault::Passing(format!("broker {} refuses the token: check its audience and scope", self.address)))
    }

    fn log_in(&mut self, mechanism: &'static str, config: Arc<SASLConfig>) -> Result<(), Fault> {
        let cause = format!("the login at broker {} fails", self.address);
        let failed = || Fault::Unsuited(cause.clone());
        let name = Mechname::parse(mechanism.as_bytes()).map_err(|_| failed())?;
        let mut session = SASLClient::new(config).start_suggested(&[name]).map_err(|_| failed())?;
        let handshake =
            self.ask(&SaslHandshakeRequest::default().with_mechanism(StrBytes::from_static_str(mechanism)))?;
        let (mut error_code, mut challenge) = (handshake.error_code, None::<Bytes>);
        while error_code == 0 {
            let mut message = Vec::new();
            let state = session.step(challenge.as_deref(), &mut message).map_err(|_| failed())?;
            if state.has_sent_message() {
                let answer = self.ask(&SaslAuthenticateRequest::default().with_auth_bytes(message.into()))?;
                (error_code, challenge) = (answer.error_code, Some(answer.auth_bytes));
            }
            if state.is_finished() && error_code == 0 {
                return Ok(());
            }
        }
        Err(failed())
    }
}

impl Address {
    fn connect(&self) -> io::Result<TcpStream> {
        let mut outcome = Err(io::Error::other("its name has no address"));
        for address in (&*self.host, self.port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
        }
        let socket = outcome?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(ANSWER_TIMEOUT))?;
        socket.set_write_timeout(Some(ANSWER_TIMEOUT))?;
        Ok(socket)
    }

    fn lost(&self, cause: &dyn fmt::Display) -> Fault {
        Fault::Passing(format!("broker {self} does not answer: {cause}"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}
