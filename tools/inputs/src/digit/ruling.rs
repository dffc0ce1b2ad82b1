//! Removes the printed lines of ruled and squared paper, which a Hough transform finds.

use super::filter::close;
use super::page::Ink;
use super::plane::{Plane, quantile};

/// A line is tested in this many columns.
const PROBES: usize = 32;
/// The steepest slope that is searched, about 17 degrees.
const STEEPEST: f64 = 0.3;
/// No digit has this many long, straight and roughly parallel strokes.
const FEWEST_LINES: usize = 4;
/// Ink that is this many times denser than a line is a stroke that crosses it.
const LINE_MARGIN: f64 = 1.5;
/// A closing of this radius bridges the gap that an erased line leaves in a faint stroke.
const MENDED_RADIUS: usize = 3;

/// A straight line from the left edge to the right edge.
struct Line {
    start: isize,
    rise: isize,
    /// The density at each probe that found the line.
    levels: Vec<f32>,
}

/// Erases the lines if the paper is ruled, and mends the strokes that crossed them.
pub(super) fn erase(ink: &mut Ink) {
    let density = &ink.density;
    if density.width.min(density.height) < 2 * PROBES {
        return;
    }
    let across = find_lines(density, ink.floor);
    let down = find_lines(&density.transpose(), ink.floor);
    ink.is_ruled = is_ruling(&across) || is_ruling(&down);
    if ink.is_ruled {
        let erased = erase_lines(&erase_lines(density, &across).transpose(), &down).transpose();
        ink.density = close(&erased, MENDED_RADIUS).combine(density, f64::min);
    }
}

/// How far a line has risen at column `x`.
fn offset(rise: isize, x: isize, width: usize) -> isize {
    ((rise * x) as f64 / width as f64 + 0.5).floor() as isize
}

/// The thin straight lines that run along at least half of the plane's width.
fn find_lines(density: &Plane, floor: f64) -> Vec<Line> {
    let beyond_line = (density.longer_side() / 100).max(3) as isize;
    let column = |probe: isize| (2 * probe + 1) * density.width as isize / (2 * PROBES as isize);
    let ridges = Plane::from_fn(PROBES, density.height, |probe, y| {
        let at = |dy| density.at(column(probe), y + dy);
        let level = at(-1).max(at(0)).max(at(1));
        let beside = at(-beyond_line).max(at(beyond_line));
        if level - beside > floor / 2.0 && level > 2.0 * beside { level } else { 0.0 }
    });
    let voters: Vec<_> = ridges.pixels().filter(|&(probe, y)| ridges.at(probe, y) > 0.0).collect();
    let steepest = (STEEPEST * density.width as f64) as isize;
    let mut lines = Vec::new();
    for rise in -steepest..=steepest {
        let offsets: [isize; PROBES] = std::array::from_fn(|probe| offset(rise, column(probe as isize), density.width));
        let mut votes = vec![0; density.height + 2 * steepest as usize];
        for &(probe, y) in &voters {
            let start = y - offsets[probe as usize];
            let count = &mut votes[(start + steepest) as usize];
            *count += 1;
            if *count == PROBES / 2 {
                let levels = (0..).zip(offsets).map(|(probe, offset)| ridges.at(probe, start + offset) as f32);
                lines.push(Line { start, rise, levels: levels.filter(|&level| level > 0.0).collect() });
            }
        }
    }
    lines
}

/// Whether there are enough separate lines. Each printed line is found many times, a pixel or two apart.
fn is_ruling(lines: &[Line]) -> bool {
    let mut doubled_middles: Vec<_> = lines.iter().map(|line| 2 * line.start + line.rise).collect();
    doubled_middles.sort_unstable();
    doubled_middles.chunk_by(|above, below| below - above <= 4).count() >= FEWEST_LINES
}

fn erase_lines(density: &Plane, lines: &[Line]) -> Plane {
    let mut erased = density.clone();
    let is_ruled = is_ruling(lines);
    let levels: Vec<_> = lines.iter().flat_map(|line| &line.levels).copied().collect();
    let usual = quantile(&levels, 0.75);
    for line in lines {
        // A margin may be darker than the other lines. A shorter dark line may be the stem of the digit.
        let crosses_page = 4 * line.levels.len() >= 3 * PROBES;
        if !crosses_page && !is_ruled {
            continue;
        }
        let ceiling = LINE_MARGIN * if crosses_page { quantile(&line.levels, 0.4).max(usual) } else { usual };
        for x in 0..density.width as isize {
            let row = line.start + offset(line.rise, x, density.width);
            for y in (row - 1..=row + 1).filter(|&y| density.at(x, y) < ceiling) {
                erased.set(x, y, 0.0);
            }
        }
    }
    erased
}
