//! SecMatEigen: reveal Y = t·PᵀXP, which has X's eigenvalues times t and its eigenvectors turned by Pᵀ.
//!
//! The dealer supplies an orthogonal P and a positive t, which keeps the order and the lengths and saves the paper's
//! rounds for P⁻¹ and 1/t.

use nalgebra::{DMatrix, DVector};

use super::{
    Need, Party, SCALE, Shared,
    coins::{Coins, FACTOR_SCALE},
    is_zero,
    matrix::{deal_scaling, encode, masks, product, product_less, square_size},
};
use crate::{Error, Result, share::Wide};

const ROTATION_SCALE: u32 = 52;
/// What is this small beside the matrix is rounding.
const NEGLIGIBLE: f64 = 1e-11;
const MOST_SWEEPS: usize = 100_000;

/// The scaling by t·Pᵀ; then a mask R, P, R·P and 1/t.
pub(super) fn deal(coins: &mut Coins, size: usize) -> Vec<Wide> {
    let (p, t, r) = (coins.orthogonal(size), coins.log_factor().exp2(), masks(coins, size * size));
    let (scaling, p) = (deal_scaling(coins, &(p.transpose() * t)), encode(&p, ROTATION_SCALE));
    let rp = product(&r, &p, size);
    [scaling, r, p, rp, vec![Wide::encode(t.recip(), FACTOR_SCALE)]].concat()
}

impl Party {
    /// SecMatEigen: the eigenvalues in rising order, and the eigenvectors as columns of unit length, in three rounds.
    /// It reveals the matrix in a random basis times a mask: so the ratios of its eigenvalues, their signs, and how
    /// far it is from symmetric.
    ///
    /// Domain: up to 256 rows; symmetric, or with real and well separated eigenvalues. Complex ones are an error.
    /// A matrix within 1e-9 of symmetric may be taken for symmetric.
    #[doc(alias = "SecMatEigen")]
    pub async fn eigen(&self, x: &Shared) -> Result<(Shared, Shared)> {
        let size = square_size(x)?;
        let (area, need) = (size * size, Need::Eigen(size));
        let material = self.take(need, x.len() / area).await?;
        let items: Vec<&[Wide]> = material.chunks(need.size()).collect();
        let part = |item: usize, part: usize| &items[item][part * area..][..area];

        let opened = self.read(x, (0..items.len()).flat_map(|item| part(item, 3)).copied()).await;
        let turned =
            opened.chunks(area).enumerate().flat_map(|(item, c)| product_less(c, part(item, 4), part(item, 5), size));
        let turned = Shared::new(x.shape(), SCALE + ROTATION_SCALE, turned);
        let (mut values, mut vectors) = (Vec::new(), Vec::new());
        for (item, revealed) in self.reveal_product(&turned, &items).await.into_iter().enumerate() {
            let (scaled, basis) = decompose(revealed).map_err(|why| Error::Domain(format!("matrix {item} {why}")))?;
            values.extend(scaled.iter().map(|&value| Wide::encode(value, SCALE) * items[item][6 * area]));
            vectors.extend(product(part(item, 4), &encode(&basis, ROTATION_SCALE), size));
        }
        let values = Shared::new(&x.shape()[..x.shape().len() - 1], SCALE + FACTOR_SCALE, values);
        Ok((values, Shared::new(x.shape(), 2 * ROTATION_SCALE, vectors)))
    }
}

fn decompose(matrix: DMatrix<f64>) -> Result<(Vec<f64>, DMatrix<f64>), &'static str> {
    let (size, noise) = (matrix.nrows(), NEGLIGIBLE * matrix.norm());
    let unsettled = "has eigenvalues too close together to be told apart";
    let skew = (&matrix - matrix.transpose()).amax();
    let (values, vectors) = if skew <= noise || is_zero(skew) {
        let eigen = matrix.symmetric_part().try_symmetric_eigen(f64::EPSILON, MOST_SWEEPS).ok_or(unsettled)?;
        (eigen.eigenvalues, eigen.eigenvectors)
    } else {
        let (basis, triangle) = matrix.try_schur(f64::EPSILON, MOST_SWEEPS).ok_or(unsettled)?.unpack();
        if (1..size).any(|row| triangle[(row, row - 1)].abs() > noise) {
            return Err("has complex eigenvalues, or repeated ones");
        }
        let vectors: Vec<DVector<f64>> =
            (0..size).map(|index| (&basis * triangular_eigenvector(&triangle, index, noise)).normalize()).collect();
        (triangle.diagonal(), DMatrix::from_columns(&vectors))
    };
    if !vectors.iter().all(|value| value.is_finite()) {
        return Err(unsettled);
    }
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    Ok((order.iter().map(|&index| values[index]).collect(), vectors.select_columns(&order)))
}

/// By back substitution. Eigenvalues closer than `noise` count as that far apart.
fn triangular_eigenvector(triangle: &DMatrix<f64>, index: usize, noise: f64) -> DVector<f64> {
    let mut vector = DVector::zeros(triangle.nrows());
    vector[index] = 1.0;
    for row in (0..index).rev() {
        let gap = triangle[(index, index)] - triangle[(row, row)];
        vector[row] = triangle.row(row).tr_dot(&vector) / if gap.abs() < noise { noise } else { gap };
    }
    vector
}
