//! Filter's tail over HTTP while plans are solved, beside a handler that only parses.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use serde_json::Value;
use stowage::probe::Probe;
use tokio::{net::TcpListener, runtime::Builder};

use crate::pool::{Offer, arrival, kinds};

pub const REPEATS: usize = 5;
pub const CALLS: usize = 2000;
/// Each arrival runs until this many more have come.
pub const LIFETIME: usize = 1000;

pub fn compare(probe: &Probe) -> Result<()> {
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0"))?;
    let mut connection = Connection::new(TcpStream::connect(listener.local_addr()?)?)?;
    runtime.spawn(axum::serve(listener, probe.router()).into_future());

    let done = AtomicBool::new(false);
    let (tails, solves) = thread::scope(|scope| {
        let solver = scope.spawn(|| {
            let mut solves = 0;
            while !done.load(Ordering::Relaxed) {
                solves += probe.settle();
                thread::sleep(Duration::from_millis(1));
            }
            solves
        });
        let tails: Result<Vec<_>> =
            (0..REPEATS).map(|repeat| tails(probe, &mut connection, repeat * CALLS)).collect();
        done.store(true, Ordering::Relaxed);
        (tails, solver.join().expect("the solver does not panic"))
    });

    println!(
        "p99 in µs over {CALLS} calls, with {solves} plans solved: median (range) of {REPEATS}"
    );
    let tails = tails?;
    print_line("parse only", tails.iter().map(|[parse, _]| *parse));
    print_line("filter", tails.iter().map(|[_, filter]| *filter));
    print_line("ratio", tails.iter().map(|[parse, filter]| filter / parse));
    Ok(())
}

/// Sends each request to both handlers in turn.
fn tails(probe: &Probe, connection: &mut Connection, first: usize) -> Result<[f64; 2]> {
    let (kinds, offer) = (kinds(), Offer::of_every_node());
    let pod = |index: usize| arrival(&kinds, index);
    let (mut parse, mut filter) = (Vec::new(), Vec::new());
    for index in first..first + CALLS {
        let (kind, name) = pod(index);
        probe.watch_pod(&kind.pending(&name))?;
        let request = offer.request(&kind.pending(&name));
        parse.push(connection.post("/parse", &request)?.0);
        let (micros, reply) = connection.post("/filter", &request)?;
        filter.push(micros);
        if let Some(node) = reply["NodeNames"][0].as_str() {
            probe.watch_pod(&kind.bound(&name, node))?;
        }
        if let Some((kind, name)) = index.checked_sub(LIFETIME).map(pod) {
            probe.watch_pod(&kind.ended(&name))?;
        }
    }
    Ok([parse, filter].map(|micros| sorted(micros)[CALLS * 99 / 100]))
}

pub fn print_line(name: &str, figures: impl Iterator<Item = f64>) {
    let figures = sorted(figures.collect());
    let (least, median, most) = (figures[0], figures[REPEATS / 2], figures[REPEATS - 1]);
    println!("  {name:<16}{median:9.2}  ({least:.2} to {most:.2})");
}

pub fn sorted(mut figures: Vec<f64>) -> Vec<f64> {
    figures.sort_by(f64::total_cmp);
    figures
}

/// The least of HTTP clients, so that its own cost does not blur the comparison.
struct Connection(BufReader<TcpStream>);

impl Connection {
    fn new(stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Returns the microseconds that it took, and the reply.
    fn post(&mut self, path: &str, body: &str) -> Result<(f64, Value)> {
        let length = body.len();
        let request = format!("POST {path} HTTP/1.1\r\ncontent-length: {length}\r\n\r\n{body}");
        let start = Instant::now();
        self.0.get_mut().write_all(request.as_bytes())?;
        let head = (&mut self.0).lines().map_while(|line| line.ok().filter(|it| !it.is_empty()));
        let length = head.filter_map(|it| it.strip_prefix("content-length: ")?.parse().ok()).last();
        let mut reply = vec![0; length.context("the reply has no length")?];
        self.0.read_exact(&mut reply)?;
        Ok((start.elapsed().as_secs_f64() * 1e6, serde_json::from_slice(&reply)?))
    }
}
