//! Copies values out of a tensor by a table of indices, which is held as runs where it is regular.

/// With shorter runs than this on average, the plain table is faster.
const LEAST_RUN: usize = 16;

/// The source of each output value. An index beyond the tensor gives zero.
pub(super) enum Gather {
    Indices(Vec<u32>),
    Runs(Vec<Run>),
}

/// Indices that are a fixed step apart. The step wraps, so it may be negative.
pub(super) struct Run {
    first: u32,
    step: u32,
    length: usize,
}

impl Gather {
    pub(super) fn new(indices: Vec<u32>) -> Self {
        let mut runs = Vec::new();
        let mut rest = &indices[..];
        while let Some(&first) = rest.first() {
            if runs.len() >= indices.len() / LEAST_RUN {
                return Self::Indices(indices);
            }
            let step = rest.get(1).map_or(0, |second| second.wrapping_sub(first));
            let length = 1 + rest.windows(2).take_while(|pair| pair[1].wrapping_sub(pair[0]) == step).count();
            runs.push(Run { first, step, length });
            rest = &rest[length..];
        }
        Self::Runs(runs)
    }

    /// Appends the chosen values of `x` to `out`.
    pub(super) fn apply<T: Copy + Default>(&self, x: &[T], out: &mut Vec<T>) {
        let value = |index: u32| x.get(index as usize).copied().unwrap_or_default();
        match self {
            Self::Indices(indices) => out.extend(indices.iter().map(|&index| value(index))),
            Self::Runs(runs) => {
                for &Run { first, step, length } in runs {
                    match x.get(first as usize..).and_then(|rest| rest.get(..length)) {
                        Some(neighbours) if step == 1 => out.extend_from_slice(neighbours),
                        _ => out.extend((0..length as u32).map(|at| value(first.wrapping_add(at.wrapping_mul(step))))),
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_give_what_their_indices_give() {
        let x: Vec<u32> = (1..=100).collect();
        let regular = (0..50).chain((10..90).rev().step_by(2)).chain([u32::MAX; 40]).chain(80..120).chain([7]);
        let scattered = (0..200).map(|at| at * at % 103);
        for (indices, has_runs) in [(regular.collect::<Vec<u32>>(), true), (scattered.collect(), false)] {
            let expected: Vec<u32> = indices.iter().map(|&index| if index < 100 { index + 1 } else { 0 }).collect();
            let gather = Gather::new(indices);
            let mut out = Vec::new();
            gather.apply(&x, &mut out);
            assert_eq!(out, expected);
            assert_eq!(matches!(gather, Gather::Runs(_)), has_runs);
        }
    }
}
