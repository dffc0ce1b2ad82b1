//! Pairs the elements of two tensors as NumPy's broadcasting does, without copying any of them.
//!
//! An operand that was expanded first would be opened once for each copy. That wastes bytes, and under multiplicative
//! masks it gives the value away, because the largest and least of many masks are near the ends of their span.

use serde::{Deserialize, Serialize};

use super::{Shared, shared::size};
use crate::{
    Error, Result,
    share::{Wide, broadcast_shape},
};

/// A group has `left` elements of one operand and `right` of the other, and each of the first meets each of the second.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub(super) left: usize,
    pub(super) right: usize,
}

impl Group {
    /// Lists the pairs of a left and a right element, in the order in which their results are kept.
    pub(super) fn pairs(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.left).flat_map(move |left| (0..self.right).map(move |right| (left, right)))
    }
}

/// A broadcast splits two operands into `groups` like groups. Every element is in exactly one of them.
pub(super) struct Broadcast {
    pub(super) shape: Vec<usize>,
    pub(super) groups: usize,
    pub(super) group: Group,
    /// These are the places of the left operand's elements, group after group.
    pub(super) left: Vec<usize>,
    /// These are the places of the right operand's elements, group after group.
    pub(super) right: Vec<usize>,
    results: Vec<usize>,
}

impl Broadcast {
    pub(super) fn new(left: &[usize], right: &[usize]) -> Result<Self> {
        let shape = broadcast_shape(left, right).map_err(Error::InvalidInput)?;
        size(&shape)?;
        let [left, right] = [left, right].map(|lengths| [&vec![1; shape.len() - lengths.len()], lengths].concat());
        let (common, differing): (Vec<_>, Vec<_>) = (0..shape.len()).partition(|&axis| left[axis] == right[axis]);
        let (left_only, right_only): (Vec<_>, Vec<_>) = differing.iter().partition(|&&axis| right[axis] == 1);
        let count = |axes: &[usize]| axes.iter().map(|&axis| shape[axis]).product();
        Ok(Self {
            groups: count(&common),
            group: Group { left: count(&left_only), right: count(&right_only) },
            left: places(&left, &[&common[..], &left_only].concat()),
            right: places(&right, &[&common[..], &right_only].concat()),
            results: places(&shape, &[common, left_only, right_only].concat()),
            shape,
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.results.is_empty()
    }

    /// Lists the shares of both operands group after group. An element is a block of this many shares.
    pub(super) fn gather(&self, operands: [&Shared; 2], blocks: [usize; 2]) -> [Shared; 2] {
        [0, 1].map(|side| {
            let shares: Vec<Wide> = operands[side].values.iter().copied().collect();
            let block = |&place: &usize| &shares[place * blocks[side]..][..blocks[side]];
            let gathered = [&self.left, &self.right][side].iter().flat_map(block);
            Shared::new(&[shares.len()], operands[side].scale, gathered.copied())
        })
    }

    /// Puts the pairs' results, which come group after group, into C order.
    pub(super) fn scatter(&self, results: &[Wide]) -> Vec<Wide> {
        let block = results.len() / self.results.len();
        let mut ordered = vec![Wide::ZERO; results.len()];
        for (place, result) in self.results.iter().zip(results.chunks(block)) {
            ordered[place * block..][..block].copy_from_slice(result);
        }
        ordered
    }
}

/// Lists the places in C order that a walk along `axes` visits, with the last of them running fastest.
fn places(shape: &[usize], axes: &[usize]) -> Vec<usize> {
    axes.iter().fold(vec![0], |starts, &axis| {
        let stride: usize = shape[axis + 1..].iter().product();
        starts.into_iter().flat_map(|start| (0..shape[axis]).map(move |step| start + step * stride)).collect()
    })
}
