//! Decomposes the public matrix Y = t·PᵀXP of SecMatEigen, and estimates the error of its eigenvalues.
//!
//! To first order, an eigenvalue is off by at most its condition number times the perturbation of the matrix. The
//! condition number is the length of its row in the inverse of the unit eigenvectors. The perturbation is the residual
//! of its eigenvector, plus the rounding of the change of basis.

use nalgebra::{DMatrix, DVector};

use super::matrix::LARGEST_NOISE;

/// An eigenvalue λ must be within this times max(1, |λ|).
const ACCURACY: f64 = 1e-6;
/// Beyond this condition number the fixed-point rounding of X counts too, which the estimate leaves out.
const WORST_CONDITION: f64 = 1e9;
/// A matrix whose asymmetry is this small beside its norm is first tried as a symmetric one.
const NEARLY_SYMMETRIC: f64 = 1e-11;
const MOST_SWEEPS: usize = 100_000;

/// A spectrum holds real eigenvalues in rising order, and their unit eigenvectors as columns.
pub(super) struct Spectrum {
    pub(super) values: Vec<f64>,
    pub(super) vectors: DMatrix<f64>,
    /// X's eigenvalues are accurate if the mask t is at least this, as their errors are those of Y over t.
    pub(super) least_mask: f64,
}

impl Spectrum {
    /// Decomposes `y`, unless its eigenvalues are complex or its eigenvectors all but parallel.
    pub(super) fn of(y: &DMatrix<f64>) -> Option<Self> {
        let asymmetry = (y - y.transpose()).amax();
        if asymmetry > (NEARLY_SYMMETRIC * y.norm()).max(LARGEST_NOISE) {
            return Self::general(y);
        }
        let symmetric = Self::symmetric(y);
        if symmetric.as_ref().is_some_and(|spectrum| spectrum.least_mask <= 1.0 || asymmetry <= rounding(y)) {
            return symmetric;
        }
        symmetric.into_iter().chain(Self::general(y)).min_by(|a, b| a.least_mask.total_cmp(&b.least_mask))
    }

    fn symmetric(y: &DMatrix<f64>) -> Option<Self> {
        let eigen = y.symmetric_part().try_symmetric_eigen(f64::EPSILON, MOST_SWEEPS)?;
        Self::assess(y, &eigen.eigenvalues, &eigen.eigenvectors)
    }

    fn general(y: &DMatrix<f64>) -> Option<Self> {
        let noise = rounding(y);
        let (basis, triangle) = y.clone().try_schur(f64::EPSILON, MOST_SWEEPS)?.unpack();
        if (1..y.nrows()).any(|row| triangle[(row, row - 1)].abs() > noise) {
            return None;
        }
        let vector = |index| (&basis * triangular_eigenvector(&triangle, index, noise)).normalize();
        let vectors: Vec<DVector<f64>> = (0..y.nrows()).map(vector).collect();
        Self::assess(y, &triangle.diagonal(), &DMatrix::from_columns(&vectors))
    }

    /// Estimates the error of each eigenvalue, and sorts them.
    fn assess(y: &DMatrix<f64>, values: &DVector<f64>, vectors: &DMatrix<f64>) -> Option<Self> {
        let noise = rounding(y);
        let left_vectors = vectors.clone().lu().try_inverse()?;
        let residuals = y * vectors - vectors * DMatrix::from_diagonal(values);
        let mut least_mask = 0.0f64;
        for (index, value) in values.iter().enumerate() {
            let condition = left_vectors.row(index).norm();
            let error = condition * (residuals.column(index).norm() + noise);
            if !error.is_finite() || condition > WORST_CONDITION {
                return None;
            }
            if error > ACCURACY * value.abs() {
                least_mask = least_mask.max(error / ACCURACY);
            }
        }
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        let values = order.iter().map(|&index| values[index]).collect();
        Some(Self { values, vectors: vectors.select_columns(&order), least_mask })
    }
}

/// Bounds how far `y` is from a matrix that is exactly similar to t·X, since P is orthogonal only as far as f64 goes.
fn rounding(y: &DMatrix<f64>) -> f64 {
    (6.0 + (y.nrows() as f64).sqrt()) * f64::EPSILON * y.norm()
}

/// Finds an eigenvector by back substitution. Eigenvalues closer than `noise` count as that far apart.
fn triangular_eigenvector(triangle: &DMatrix<f64>, index: usize, noise: f64) -> DVector<f64> {
    let mut vector = DVector::zeros(triangle.nrows());
    vector[index] = 1.0;
    for row in (0..index).rev() {
        let gap = triangle[(index, index)] - triangle[(row, row)];
        vector[row] = triangle.row(row).tr_dot(&vector) / if gap.abs() < noise { noise } else { gap };
    }
    vector
}
