//! A feed from a file or a database, which is read whole at a set interval.

use std::{ops::ControlFlow, time::Instant};

use assent_source::SourceError;

use super::{Delivery, Supply, snapshot::Sorter};
use crate::priority::give_way;

pub(super) fn follow(supply: &Supply<'_>) -> Result<(), SourceError> {
    let (source, refresh) = (&supply.recipe.source, supply.recipe.refresh);
    give_way();
    while supply.goes_on() {
        let stamp = source.stamp();
        read(supply)?;
        let mut looked = Instant::now();
        while supply.depot.signal.sleep(refresh.saturating_sub(looked.elapsed())) && !supply.depot.is_wanted() {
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

fn read(supply: &Supply<'_>) -> Result<(), SourceError> {
    let Supply { shared, recipe, depot, .. } = supply;
    let slots = depot.begin_snapshot(shared);
    let mut sorter = Sorter::new(&recipe.cube, shared.view.keyer(), supply.slots, |slot| slots.contains(&slot));
    let most_rows = u64::from(shared.settings.tuning.max_rows);
    let outcome = recipe.source.read(recipe.cube.table(), recipe.cube.columns(), &mut |row| {
        sorter.push(row);
        if sorter.rows_kept <= most_rows && supply.goes_on() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    });
    if sorter.rows_kept > most_rows {
        return Err(supply.too_many_rows());
    }
    outcome?;
    for (slot, snapshot, faults) in sorter.finish() {
        let (encoder, snapshot) = (supply.encoder.clone(), Some(snapshot));
        depot.put(shared, slot, Delivery { encoder, snapshot, changes: Vec::new(), faults });
    }
    Ok(())
}
