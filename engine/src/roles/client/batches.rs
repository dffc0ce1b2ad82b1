//! Runs the queries of one call side by side, and chooses the error that the call fails with.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures::{StreamExt, stream::FuturesUnordered};

use super::query::as_final;
use crate::{Error, Result};

/// The results of `queries` in order, with at most `width` of them running at once. None begins after one has failed.
///
/// A query sets `is_committed` when it sends an input under `checked`. From then on the call's error invites no other
/// try, and a failed check of any query comes before all other errors, which may be the cheat's excuses.
pub(super) async fn run_all<T>(
    queries: Vec<impl Future<Output = Result<T>>>,
    width: usize,
    is_committed: &AtomicBool,
) -> Result<Vec<T>> {
    let mut waiting = Vec::new();
    for (index, query) in queries.into_iter().enumerate().rev() {
        waiting.push(async move { query.await.map(|result| (index, result)) });
    }
    let mut running = FuturesUnordered::new();
    for _ in 0..width {
        running.extend(waiting.pop());
    }
    let mut results = Vec::new();
    while let Some(outcome) = running.next().await {
        match outcome {
            Ok(result) => results.push(result),
            Err(error) if is_check_failed(&error) || !is_committed.load(Relaxed) => return Err(error),
            Err(error) => {
                while let Some(outcome) = running.next().await {
                    if let Some(verdict) = outcome.err().filter(is_check_failed) {
                        return Err(verdict);
                    }
                }
                return Err(as_final(error));
            }
        }
        running.extend(waiting.pop());
    }
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

fn is_check_failed(error: &Error) -> bool {
    matches!(error, Error::CheckFailed { .. })
}

#[cfg(test)]
mod tests {
    use strnn_mpc::{refusal_code::RefusalCode, testing::block_on};

    use super::*;

    /// Runs two queries at a time, of which each ends with its outcome after so many turns.
    fn call(is_committed: bool, queries: Vec<(usize, Result<u8>)>) -> Result<Vec<u8>> {
        let query = async |(turns, outcome)| {
            for _ in 0..turns {
                tokio::task::yield_now().await;
            }
            outcome
        };
        block_on(run_all(queries.into_iter().map(query).collect(), 2, &is_committed.into()))
    }

    fn excuse() -> Result<u8> {
        Err(Error::member(Some(1), "has an excuse".into(), true, RefusalCode::OtherModel))
    }

    #[test]
    fn results_keep_the_order_of_their_queries() {
        assert_eq!(call(true, vec![(9, Ok(0)), (0, Ok(1)), (3, Ok(2)), (0, Ok(3))]).unwrap(), [0, 1, 2, 3]);
    }

    #[test]
    fn a_failed_check_wins_wherever_and_whenever_it_comes() {
        for (excuse_turns, check_turns) in [(0, 5), (5, 0)] {
            for place in 0..2 {
                let mut queries = vec![(excuse_turns, excuse())];
                queries.insert(place, (check_turns, Err(Error::check_failed())));
                assert!(is_check_failed(&call(true, queries).unwrap_err()));
            }
        }
    }

    #[test]
    fn an_error_invites_another_try_only_until_an_input_is_sent() {
        for is_committed in [false, true] {
            let error = call(is_committed, vec![(0, Ok(0)), (5, excuse())]).unwrap_err();
            assert_eq!(error.is_temporary(), !is_committed);
            assert_eq!(error.code() == RefusalCode::OtherModel, !is_committed);
        }
    }
}
