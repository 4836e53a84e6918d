//! The parts of `bench/run` that must take little CPU. Each command prints its results as lines of JSON.

mod bare;
mod event;
mod generate;
mod http;
mod kafka;
mod latency;
mod observe;
mod stats;

use clap::Parser;

#[derive(Parser)]
enum Command {
    /// Write a realistic consent log and its table, and say who must be in the newsletter dataset
    Generate(generate::Log),
    /// Send the same event about each person in a range
    Send(generate::Uniform),
    /// Put a table's rows on a topic, keyed by person
    Rows(generate::Rows),
    /// Read a topic to its end and drop every record
    Consume(bare::Consume),
    /// Write a topic's records to another topic in transactions
    Produce(bare::Produce),
    /// Say who is in a dataset topic
    Digest(observe::Content),
    /// Wait for a number of tombstones, and say when the last one came
    Tombstones(observe::Tombstones),
    /// Send grants and withdrawals at a steady rate, and time the tombstones
    Latency(latency::Driver),
    /// Ask for consent checks over HTTP as fast as they are answered
    Http(http::Load),
}

fn main() -> anyhow::Result<()> {
    let result = match Command::parse() {
        Command::Generate(command) => command.run(),
        Command::Send(command) => command.run(),
        Command::Rows(command) => command.run(),
        Command::Consume(command) => command.run(),
        Command::Produce(command) => command.run(),
        Command::Digest(command) => command.run(),
        Command::Tombstones(command) => command.run(),
        Command::Latency(command) => command.run(),
        Command::Http(command) => command.run(),
    };
    println!("{}", result?);
    Ok(())
}
