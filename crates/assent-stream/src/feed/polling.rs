//! A feed from a file or a database, which is read whole at a set interval.

use std::{ops::ControlFlow, time::Instant};

use assent_engine::{Delivery, Sorter};

use super::reader::SourceReader;
use crate::priority::give_way;

pub(super) fn follow(reader: &mut SourceReader) {
    let (recipe, mut stamp, mut looked) = (reader.recipe.clone(), None, Instant::now());
    give_way();
    while reader.goes_on() {
        reader.update_subscribers();
        let is_time = looked.elapsed() >= recipe.refresh;
        let is_outdated = is_time && (stamp.is_none() || recipe.source.stamp() != stamp);
        let ready = || reader.subscribers.iter().enumerate().filter(|(_, own)| own.encoder.is_some());
        let due =
            Vec::from_iter(ready().filter(|(_, own)| is_outdated || own.wants_snapshot()).map(|(place, _)| place));
        let is_for_all = !due.is_empty() && due.len() == ready().count();
        if is_for_all {
            stamp = recipe.source.stamp();
        }
        if !due.is_empty() {
            read(reader, &due);
        }
        if is_time || is_for_all {
            looked = Instant::now();
        }
        reader.sleep(recipe.refresh.saturating_sub(looked.elapsed()));
    }
}

/// `due` are places among the subscribers.
fn read(reader: &mut SourceReader, due: &[usize]) {
    let (context, recipe) = (reader.context.clone(), reader.recipe.clone());
    let cubes = Vec::from_iter(due.iter().map(|place| reader.subscribers[*place].subscription.recipe.cube.clone()));
    let mut sorters = Vec::new();
    for (place, cube) in due.iter().zip(&cubes) {
        let slots = reader.subscribers[*place].begin_snapshot();
        sorters.push(Sorter::new(cube, context.keyer, context.slots(), |slot| slots.contains(&slot)));
    }
    let has_room = |sorter: &Sorter<'_>| sorter.rows_kept <= u64::from(context.settings.tuning.max_rows);
    let outcome = recipe.source.read(recipe.cube.table(), recipe.cube.columns(), &mut |row| {
        sorters.iter_mut().filter(|sorter| has_room(sorter)).for_each(|sorter| sorter.push(row));
        if sorters.iter().any(has_room) && reader.goes_on() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    });
    // What was read until a stop is not the whole source.
    for (place, sorter) in due.iter().zip(sorters).filter(|_| reader.goes_on()).collect::<Vec<_>>() {
        let outcome = if has_room(&sorter) { outcome.clone() } else { Err(reader.too_many_rows()) };
        let subscriber = &mut reader.subscribers[*place];
        match (outcome, subscriber.encoder.clone()) {
            (Ok(()), Some(encoder)) => {
                for (slot, snapshot, faults) in sorter.finish() {
                    let (encoder, snapshot) = (encoder.clone(), Some(snapshot));
                    subscriber.deliver(slot, Delivery { encoder, snapshot, changes: Vec::new(), faults });
                }
            }
            (Err(trouble), _) => subscriber.fail(trouble),
            (Ok(()), None) => {}
        }
    }
}
