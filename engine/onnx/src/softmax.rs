//! A softmax that the parties compute, and the masks of minus infinity that may come before it.

use std::sync::Arc;

use strnn_model::{
    graph::{Label, Select, composites},
    interface::Softmax,
};
use strnn_mpc::error::require;

use super::{
    node::{Imported, Node, Value},
    operators::{add, derive, mul},
    tensor::Tensor,
};

/// A constant of at most this, added to a score, takes the score out of its softmax.
const MASKED: f64 = -1e6;
/// A constant of at most this also drowns the score in single precision.
const DROWNED: f64 = -1e9;

impl Node<'_> {
    /// Like [`affine`](Self::affine), for a tensor on its way into a softmax. No share could hold a mask among the
    /// `shift`, so that is kept aside.
    pub(super) fn masked_affine(&mut self, x: &Value, scale: &Tensor, shift: &Tensor) -> Imported {
        let is_masked = |value: f64| value <= MASKED;
        let (x, earlier) = match x {
            Value::Masked(inner, mask) if scale.floats().iter().all(|&scale| scale > 0.0) => {
                let scaled = mul(self, &Value::Constant(mask.clone()), &Value::Constant(scale.clone()))?;
                (Value::Secret(*inner), scaled)
            }
            _ if shift.floats().iter().copied().any(is_masked) => (x.clone(), Value::Constant(Tensor::scalar(0.0))),
            _ => return self.plain_affine(x, scale, shift),
        };
        let open = derive(self, shift, |value| if is_masked(value) { 0.0 } else { value })?;
        let mask = derive(self, shift, |value| if is_masked(value) { value } else { 0.0 })?;
        let y = self.plain_affine(&x, scale, &open)?;
        match add(self, &Value::Constant(mask), &earlier)? {
            Value::Constant(mask) => Ok(Value::Masked(self.secret(&y)?, mask)),
            _ => unreachable!("a sum of constants is a constant"),
        }
    }

    /// The `softmax` of `x`. It is left to the client, unless it has a mask or a later layer reads it.
    pub(super) fn softmax(&mut self, x: &Value, softmax: Softmax) -> Imported {
        if let Value::Masked(inner, mask) = x
            && !softmax.logarithm
            && mask.floats().iter().all(|&value| value == 0.0 || value <= MASKED)
        {
            return self.private_softmax(*inner, softmax, Some(mask));
        }
        Ok(Value::Finished(self.secret(x)?, softmax, Arc::new(self.label.clone())))
    }

    /// The layers of a softmax that was left to the client at first. They carry its `label`.
    pub(super) fn take_back(&mut self, scores: usize, softmax: Softmax, label: &Label) -> Imported {
        let own = std::mem::replace(&mut self.label, label.clone());
        let taken = self.private_softmax(scores, softmax, None);
        self.label = own;
        taken
    }

    fn private_softmax(&mut self, scores: usize, softmax: Softmax, mask: Option<&Tensor>) -> Imported {
        let scores = Value::Secret(scores);
        let shape = self.shape(&scores);
        let Softmax { length, stride, logarithm } = softmax;
        let groups = shape.iter().product::<usize>() / (length * stride);
        let as_rows = |node: &mut Self, x: &Value| {
            let x = node.reshape(x, &[groups, length, stride])?;
            let x = node.transpose(&x, &[0, 2, 1])?;
            node.reshape(&x, &[1, groups * stride, 1, length])
        };
        let mut addends = Vec::new();
        if let Some(mask) = mask {
            self.spend(groups * length * stride)?;
            let whole = Select::broadcast(&mask.shape, &shape).apply(&mask.floats());
            addends = Select::transpose(&[groups, length, stride], &[0, 2, 1]).apply(&whole);
        }
        let period = (length..=addends.len()).step_by(length).find(|&period| {
            addends.len().is_multiple_of(period) && addends[period..] == addends[..addends.len() - period]
        });
        let mask = addends[..period.unwrap_or(0)].iter().map(|&addend| addend != 0.0).collect();
        let rows = as_rows(self, &scores)?;
        let mut y = self.composite(composites::Softmax { logarithm, mask }, &[&rows])?;
        if let Some(factors) = row_factors(&addends, length)? {
            y = self.plain_affine(&y, &factors, &Tensor::scalar(0.0))?;
        }
        let y = self.reshape(&y, &[groups, stride, length])?;
        let y = self.transpose(&y, &[0, 2, 1])?;
        self.reshape(&y, &shape)
    }
}

/// Zero for each row that is all minus infinity, as attention defines it, and one for the others. If there is no such
/// row, it gives nothing.
fn row_factors(addends: &[f64], length: usize) -> Imported<Option<Tensor>> {
    let mut factors = Vec::new();
    for row in addends.chunks(length) {
        let is_even = row[0] <= DROWNED && row.iter().all(|&addend| addend == row[0]);
        require!(row.contains(&0.0) || is_even, "its mask closes a whole row; mask that row with minus infinity");
        factors.push(f64::from(!is_even || row[0].is_finite()));
    }
    Ok(factors.contains(&0.0).then(|| Tensor::doubles(&[1, factors.len(), 1, 1], factors)))
}
