//! A feed from a file or a database, which is read whole at a set interval.

use std::{ops::ControlFlow, sync::Arc, time::Instant};

use assent_cube::Encoder;
use assent_engine::{Delivery, Sorter};
use assent_source::SourceError;

use super::SourceReader;
use crate::priority::give_way;

pub(super) fn follow(feed: &SourceReader, encoder: &Arc<Encoder>) -> Result<(), SourceError> {
    let (source, refresh) = (&feed.recipe.source, feed.recipe.refresh);
    give_way();
    while feed.goes_on() {
        let stamp = source.stamp();
        read(feed, encoder)?;
        let mut looked = Instant::now();
        while feed.signal.sleep(refresh.saturating_sub(looked.elapsed())) && !feed.is_snapshot_wanted() {
            if looked.elapsed() >= refresh {
                if stamp.is_none() || source.stamp() != stamp {
                    break;
                }
                looked = Instant::now();
            }
        }
    }
    Ok(())
}

fn read(feed: &SourceReader, encoder: &Arc<Encoder>) -> Result<(), SourceError> {
    let (recipe, settings) = (&feed.recipe, &feed.feeds.settings);
    let slots = feed.begin_snapshot();
    let mut sorter = Sorter::new(&recipe.cube, feed.feeds.keyer, feed.slots(), |slot| slots.contains(&slot));
    let most_rows = u64::from(settings.tuning.max_rows);
    let outcome = recipe.source.read(recipe.cube.table(), recipe.cube.columns(), &mut |row| {
        sorter.push(row);
        if sorter.rows_kept <= most_rows && feed.goes_on() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    if sorter.rows_kept > most_rows {
        return Err(feed.too_many_rows());
    }
    outcome?;
    for (slot, snapshot, faults) in sorter.finish() {
        let (encoder, snapshot) = (encoder.clone(), Some(snapshot));
        feed.deliver(slot, Delivery { encoder, snapshot, changes: Vec::new(), faults });
    }
    Ok(())
}
