//! What a protocol asks the dealer for.

use std::{any::Any, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{READING_BYTES, angle, coins::Coins, divide, eigen, matrix, multiply, resharing, sine, widen};
use crate::{
    Error, Result,
    protocol::{
        Order,
        opening::Form,
        recipe::{Recipe, Source},
    },
    share::Wide,
};

/// The most ring elements that one call may ask for, 512 MiB.
const MAX_MATERIAL: usize = 1 << 24;

/// One item's material. An item is an element, or a matrix of the given size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Need {
    Reading,
    Triple,
    Comparison,
    Division,
    ToMultiplicative { hides_sign: bool },
    ToAdditive,
    Sine,
    Angle,
    Widening,
    MatrixTriple([usize; 3]),
    Inverse(usize),
    Eigen(usize),
}

impl Need {
    pub(crate) fn order(self, layer: usize, count: usize) -> Order {
        Order { layer, recipe: Arc::new(self), gates: count }
    }

    pub(super) fn check(self, count: usize) -> Result<()> {
        if self.size().saturating_mul(count) <= MAX_MATERIAL {
            return Ok(());
        }
        Err(Error::InvalidInput(format!(
            "this call needs more than the limit of {MAX_MATERIAL} dealt values; work in parts"
        )))
    }

    /// Ring elements per item.
    pub(super) fn size(self) -> usize {
        match self {
            Self::Reading => 1,
            Self::Widening => 2,
            Self::Triple | Self::Comparison | Self::ToAdditive | Self::Sine => 3,
            Self::ToMultiplicative { .. } => 5,
            Self::Division => 6,
            Self::Angle => 8,
            Self::MatrixTriple([rows, inner, columns]) => rows * inner + inner * columns + rows * columns,
            Self::Inverse(size) => 4 * size * size,
            Self::Eigen(size) => 6 * size * size + 1,
        }
    }

    fn secrets(self, coins: &mut Coins) -> Vec<Wide> {
        match self {
            Self::Reading => vec![coins.mask()],
            Self::Triple => multiply::deal(coins).into(),
            Self::Comparison => divide::deal_comparison(coins).into(),
            Self::Division => divide::deal_division(coins).into(),
            Self::ToMultiplicative { hides_sign } => resharing::deal_to_multiplicative(coins, hides_sign).into(),
            Self::ToAdditive => resharing::deal_to_additive(coins).into(),
            Self::Sine => sine::deal(coins).into(),
            Self::Angle => angle::deal(coins).into(),
            Self::Widening => widen::deal(coins).into(),
            Self::MatrixTriple(sizes) => matrix::deal_triple(coins, sizes),
            Self::Inverse(size) => matrix::deal_inverse(coins, size),
            Self::Eigen(size) => eigen::deal(coins, size),
        }
    }
}

impl Recipe for Need {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        Box::new(source.wide(self.size(), |prg| self.secrets(&mut Coins(prg))))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        let (read, reveal) = (READING_BYTES, Wide::BYTES);
        let bytes = match *self {
            Self::Reading => vec![read],
            Self::Triple => vec![2 * read],
            Self::Comparison | Self::ToMultiplicative { .. } => vec![read, reveal],
            Self::Division => vec![2 * read, reveal],
            Self::ToAdditive => vec![resharing::LOGARITHM_BYTES],
            Self::Sine => vec![sine::TURN_BYTES],
            Self::Angle => vec![2 * read, 2 * reveal],
            Self::Widening => vec![widen::BYTES],
            Self::MatrixTriple([rows, inner, columns]) => vec![(rows + columns) * inner * read],
            Self::Inverse(size) => [read, reveal].map(|bytes| size * size * bytes).into(),
            Self::Eigen(size) => [read, read, reveal].map(|bytes| size * size * bytes).into(),
        };
        bytes.into_iter().map(|bytes| vec![Form::Bytes(bytes)]).collect()
    }
}
