//! A closed loop of consent checks over kept-alive connections.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Value, json};

use crate::stats::{mix, percentiles};

#[derive(clap::Args)]
pub struct Load {
    /// Host and port
    #[arg(long)]
    address: String,
    /// The path and query, to which a random person's number is added
    #[arg(long)]
    target: String,
    #[arg(long)]
    people: u64,
    #[arg(long)]
    connections: u64,
    #[arg(long)]
    seconds: f64,
}

impl Load {
    pub fn run(&self) -> Result<Value> {
        let began = Instant::now();
        let end = began + Duration::from_secs_f64(self.seconds);
        let times = thread::scope(|scope| {
            let threads: Vec<_> = (0..self.connections).map(|seed| scope.spawn(move || self.ask(seed, end))).collect();
            let times = threads.into_iter().map(|thread| thread.join().map_err(|_| anyhow!("a client panicked"))?);
            times.collect::<Result<Vec<_>>>()
        })?;
        let (seconds, times) = (began.elapsed().as_secs_f64(), times.concat());
        let rate = times.len() as f64 / seconds;
        let mut result = percentiles(times);
        result["rate"] = json!(rate);
        Ok(result)
    }

    fn ask(&self, seed: u64, end: Instant) -> Result<Vec<Duration>> {
        let stream = TcpStream::connect(&self.address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(60)))?;
        let (mut reader, mut times) = (BufReader::new(&stream), Vec::new());
        let (mut head, mut body, mut random) = (String::new(), Vec::new(), mix(crate::event::now() as u64) ^ seed);
        while Instant::now() < end {
            random = mix(random);
            let request =
                format!("GET {}{} HTTP/1.1\r\nHost: {}\r\n\r\n", self.target, random % self.people, self.address);
            let asked = Instant::now();
            (&stream).write_all(request.as_bytes())?;
            head.clear();
            while !head.ends_with("\r\n\r\n") {
                ensure!(reader.read_line(&mut head)? > 0, "the server closed the connection");
            }
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
            body.resize(length.context("an answer has no content-length")?.parse()?, 0);
            reader.read_exact(&mut body)?;
            times.push(asked.elapsed());
            ensure!(head.starts_with("HTTP/1.1 200"), "a check failed: {head}{}", String::from_utf8_lossy(&body));
        }
        Ok(times)
    }
}
