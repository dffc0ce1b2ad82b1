//! SecMatMul and SecMatInv. The last two axes hold a matrix, and any before them a batch.

use futures::future::join;
use nalgebra::{DMatrix, DVector};

use super::{
    Need, Party, SCALE, Shared,
    coins::{Coins, FACTOR_SCALE},
    is_zero,
};
use crate::{Error, Result, graph::broadcast_shape, share::Wide};

/// The most rows of a matrix to invert or decompose.
const MAX_SIZE: usize = 256;
/// Beyond this an inverse in f64 has fewer than six digits.
const WORST_CONDITION: f64 = 1e10;
const COARSE_MASK_SCALE: u32 = 60;
const INVERSE_SCALE: u32 = 84;

/// The product of two matrices in C order. `b` has `inner` rows.
pub(super) fn product(a: &[Wide], b: &[Wide], inner: usize) -> Vec<Wide> {
    let columns = b.len() / inner;
    let mut out = vec![Wide::ZERO; a.len() / inner * columns];
    for (out, a) in out.chunks_mut(columns).zip(a.chunks(inner)) {
        for (&a, b) in a.iter().zip(b.chunks(columns)) {
            out.iter_mut().zip(b).for_each(|(sum, &b)| *sum = *sum + a * b);
        }
    }
    out
}

/// `a`·`b` − `c`
pub(super) fn product_less(a: &[Wide], b: &[Wide], c: &[Wide], inner: usize) -> Vec<Wide> {
    product(a, b, inner).into_iter().zip(c).map(|(product, &c)| product - c).collect()
}

/// In C order.
pub(super) fn encode(matrix: &DMatrix<f64>, scale: u32) -> Vec<Wide> {
    matrix.transpose().iter().map(|&value| Wide::encode(value, scale)).collect()
}

pub(super) fn masks(coins: &mut Coins, count: usize) -> Vec<Wide> {
    (0..count).map(|_| coins.mask()).collect()
}

/// A reading's mask R, `factor` as Z, and Z·R less noise.
pub(super) fn deal_scaling(coins: &mut Coins, factor: &DMatrix<f64>) -> Vec<Wide> {
    let r = masks(coins, factor.len());
    let z: Vec<Wide> = factor.transpose().iter().map(|&value| coins.dithered(value, FACTOR_SCALE)).collect();
    let noise: Vec<Wide> = r.iter().map(|_| coins.noise(factor.amax())).collect();
    let zr = product_less(&z, &r, &noise, factor.nrows());
    [r, z, zr].concat()
}

pub(super) fn deal_triple(coins: &mut Coins, [rows, inner, columns]: [usize; 3]) -> Vec<Wide> {
    let (a, b) = (masks(coins, rows * inner), masks(coins, inner * columns));
    let ab = product(&a, &b, inner);
    [a, b, ab].concat()
}

/// A Gaussian Z would now and then be ill-conditioned itself, so its singular values are drawn within a factor of 4.
pub(super) fn deal_inverse(coins: &mut Coins, size: usize) -> Vec<Wide> {
    let stretch = DMatrix::from_diagonal(&DVector::from_fn(size, |_, _| (2.0 * coins.unit()).exp2()));
    let z = coins.orthogonal(size) * stretch * coins.orthogonal(size) * coins.log_factor().exp2();
    [deal_scaling(coins, &z), encode(&z, COARSE_MASK_SCALE)].concat()
}

/// The number of rows of the square matrices in `x`.
pub(super) fn square_size(x: &Shared) -> Result<usize> {
    match x.shape() {
        [.., rows @ 1..=MAX_SIZE, columns] if rows == columns => Ok(*rows),
        shape => Err(Error::InvalidInput(format!("shape {shape:?} does not end in a square of 1 to {MAX_SIZE} rows"))),
    }
}

impl Party {
    /// SecMatMul: the matrix product, in one round, with the shapes and broadcasting of NumPy's `matmul`. It opens
    /// X + A and Y + B, which are uniform.
    ///
    /// Domain: the product is in range.
    #[doc(alias = "SecMatMul")]
    pub async fn matmul(&self, x: &Shared, y: &Shared) -> Result<Shared> {
        let misfit = || Error::InvalidInput(format!("shapes {:?} and {:?} do not conform", x.shape(), y.shape()));
        let (x_batch, rows, inner) = match x.shape() {
            [] => return Err(misfit()),
            [inner] => (&[][..], None, *inner),
            [batch @ .., rows, inner] => (batch, Some(*rows), *inner),
        };
        let (y_batch, columns) = match y.shape() {
            [length] if *length == inner => (&[][..], None),
            [batch @ .., length, columns] if *length == inner => (batch, Some(*columns)),
            _ => return Err(misfit()),
        };
        let batch = broadcast_shape(x_batch, y_batch).map_err(|_| misfit())?;
        let shape: Vec<usize> = batch.iter().copied().chain(rows).chain(columns).collect();
        let zeros = self.scalar(0.0)?.expand(&shape)?;
        if zeros.len() * inner == 0 {
            return Ok(zeros);
        }
        let (rows, columns) = (rows.unwrap_or(1), columns.unwrap_or(1));
        let x = x.expand(&[&batch[..], &[rows, inner]].concat())?;
        let y = y.reshape(&[y_batch, &[inner, columns]].concat())?.expand(&[&batch[..], &[inner, columns]].concat())?;

        let need = Need::MatrixTriple([rows, inner, columns]);
        let material = self.take(need, batch.iter().product()).await?;
        let (x_size, y_size) = (rows * inner, inner * columns);
        let triples = || {
            material
                .chunks(need.size())
                .map(|item| (&item[..x_size], &item[x_size..][..y_size], &item[x_size + y_size..]))
        };
        let (e, f) = join(
            self.read(&x, triples().flat_map(|(a, ..)| a).copied()),
            self.read(&y, triples().flat_map(|(_, b, _)| b).copied()),
        )
        .await;
        let products = triples().zip(e.chunks(x_size).zip(f.chunks(y_size))).flat_map(|((a, b, ab), (e, f))| {
            let y: Vec<Wide> = f.iter().zip(b).map(|(&f, &b)| self.public(f) - b).collect();
            product_less(e, &y, &product_less(a, f, ab, inner), inner)
        });
        Ok(Shared::new(&shape, 2 * SCALE, products))
    }

    /// SecMatInv: the inverse, in two rounds. It reveals Z·X for a random Z, and with that XᵀX up to a mask and a
    /// distortion of at most 16.
    ///
    /// Domain: up to 256 rows, and singular values of at least 1e-6. The error grows with the condition number. A
    /// singular matrix, or a condition number beyond about 1e9, is an error.
    #[doc(alias = "SecMatInv")]
    pub async fn inverse(&self, x: &Shared) -> Result<Shared> {
        let size = square_size(x)?;
        let material = self.take(Need::Inverse(size), x.len() / (size * size)).await?;
        let items: Vec<&[Wide]> = material.chunks(Need::Inverse(size).size()).collect();
        let mut inverses = Vec::with_capacity(x.len());
        for (index, (revealed, item)) in self.reveal_product(x, &items).await.into_iter().zip(items).enumerate() {
            let is_sound = |inverse: &DMatrix<f64>| {
                revealed.norm() * inverse.norm() < WORST_CONDITION && !is_zero(inverse.norm().recip())
            };
            let singular = || Error::Domain(format!("matrix {index} is singular, or too near it to be inverted"));
            let inverse = revealed.clone().lu().try_inverse().filter(is_sound).ok_or_else(singular)?;
            inverses.extend(product(&encode(&inverse, INVERSE_SCALE), &item[3 * size * size..], size));
        }
        Ok(Shared::new(x.shape(), INVERSE_SCALE + COARSE_MASK_SCALE, inverses))
    }

    /// Reveals Z·X in two rounds. Each of `items` begins with what [`deal_scaling`] makes.
    pub(super) async fn reveal_product(&self, x: &Shared, items: &[&[Wide]]) -> Vec<DMatrix<f64>> {
        let size = x.shape()[x.shape().len() - 1];
        let area = size * size;
        let opened = self.read(x, items.iter().flat_map(|item| &item[..area]).copied()).await;
        let products = items
            .iter()
            .zip(opened.chunks(area))
            .flat_map(|(item, c)| product_less(&item[area..][..area], c, &item[2 * area..], size));
        self.reveal(products).await.chunks(area).map(|values| DMatrix::from_row_slice(size, size, values)).collect()
    }
}
