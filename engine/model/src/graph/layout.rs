//! Moving values without computing: transposition, slicing, padding and broadcasting.

/// Stands for a zero in a table of source indices.
const NOWHERE: u32 = u32::MAX;

/// For each axis of the output, what each position along it adds to the index into the input.
/// Where any of those is `None`, the output is zero.
#[derive(Clone)]
pub struct Select(pub Vec<Vec<Option<usize>>>);

impl Select {
    /// Every value of `shape` in its place, to be edited.
    pub fn all(shape: &[usize]) -> Self {
        let axis = |axis: usize| {
            let stride: usize = shape[axis + 1..].iter().product();
            (0..shape[axis]).map(|at| Some(at * stride)).collect()
        };
        Self((0..shape.len()).map(axis).collect())
    }

    pub fn transpose(shape: &[usize], order: &[usize]) -> Self {
        let all = Self::all(shape);
        Self(order.iter().map(|&axis| all.0[axis].clone()).collect())
    }

    /// `from` must broadcast to `to`.
    pub fn broadcast(from: &[usize], to: &[usize]) -> Self {
        let axes = Self::all(&[&vec![1; to.len() - from.len()], from].concat()).0.into_iter().zip(to);
        Self(axes.map(|(axis, &length)| if axis.len() == length { axis } else { vec![Some(0); length] }).collect())
    }

    /// Replaces one axis by the given positions along it.
    pub fn pick(&mut self, axis: usize, positions: impl Iterator<Item = Option<usize>>) {
        self.0[axis] = positions.map(|position| self.0[axis][position?]).collect();
    }

    pub fn shape(&self) -> Vec<usize> {
        self.0.iter().map(Vec::len).collect()
    }

    pub(super) fn stays_within(&self, length: usize) -> bool {
        let farthest = self.0.iter().map(|axis| axis.iter().flatten().copied().max().unwrap_or(0));
        farthest.fold(0, usize::saturating_add) < length
    }

    /// The source of each output value.
    pub fn indices(&self) -> Vec<u32> {
        if self.0.iter().any(Vec::is_empty) {
            return Vec::new();
        }
        self.0.iter().fold(vec![0], |starts, axis| {
            let along = |start: u32| {
                axis.iter().map(move |step| step.map_or(NOWHERE, |step| start.saturating_add(step as u32)))
            };
            starts.into_iter().flat_map(along).collect()
        })
    }

    pub fn apply<T: Copy + Default>(&self, values: &[T]) -> Vec<T> {
        self.indices().into_iter().map(|index| values.get(index as usize).copied().unwrap_or_default()).collect()
    }
}
