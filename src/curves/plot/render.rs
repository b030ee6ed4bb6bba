//! Turns a picture's SVG into PDF and PNG. The font is built in, so it looks the same on a computer without any.

use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum PlotFormat {
    Svg,
    #[cfg(feature = "plots")]
    Pdf,
    #[cfg(feature = "plots")]
    Png,
}

impl PlotFormat {
    /// The format that a file's ending names. A path without one, such as a device, takes SVG.
    pub fn of(ending: Option<&str>) -> Result<Self> {
        match ending.unwrap_or("svg") {
            "svg" => Ok(Self::Svg),
            #[cfg(feature = "plots")]
            "pdf" => Ok(Self::Pdf),
            #[cfg(feature = "plots")]
            "png" => Ok(Self::Png),
            _ if cfg!(feature = "plots") => Err(Error::Config("`plot` must end in .svg, .pdf or .png".to_owned())),
            _ => Err(Error::Config("`plot` must end in .svg, since this build lacks the plots feature".to_owned())),
        }
    }

    /// Returns the bytes of a picture. A PNG is so many pixels wide.
    #[cfg_attr(not(feature = "plots"), expect(unused_variables, reason = "only a PNG has pixels"))]
    pub fn convert(self, svg: String, width_pixels: f32) -> Result<Vec<u8>> {
        match self {
            Self::Svg => Ok(svg.into_bytes()),
            #[cfg(feature = "plots")]
            Self::Pdf => converted::pdf(&svg),
            #[cfg(feature = "plots")]
            Self::Png => converted::png(&svg, width_pixels),
        }
    }
}

#[cfg(feature = "plots")]
mod converted {
    use resvg::tiny_skia::{Pixmap, Transform};
    use resvg::usvg::{Options, Tree};

    use crate::error::{Error, Result};

    /// SVG has this many of its own units in an inch.
    const SVG_DPI: f32 = 96.0;

    fn failure(cause: impl std::fmt::Display) -> Error {
        Error::Run(format!("cannot draw the plot: {cause}"))
    }

    fn tree(svg: &str) -> Result<Tree> {
        let mut options = Options::default();
        let fonts = options.fontdb_mut();
        // The condensed face is as wide as the Helvetica for which the plot is laid out.
        fonts.load_font_data(dejavu::sans_condensed::regular().to_vec());
        let family = fonts.faces().find_map(|face| Some(face.families.first()?.0.clone()));
        fonts.set_sans_serif_family(family.unwrap_or_default());
        Tree::from_str(svg, &options).map_err(failure)
    }

    pub fn pdf(svg: &str) -> Result<Vec<u8>> {
        svg2pdf::to_pdf(&tree(svg)?, Default::default(), svg2pdf::PageOptions { dpi: SVG_DPI }).map_err(failure)
    }

    pub fn png(svg: &str, width_pixels: f32) -> Result<Vec<u8>> {
        let tree = tree(svg)?;
        let scale = width_pixels / tree.size().width();
        let height_pixels = (tree.size().height() * scale).round();
        let pixels = Pixmap::new(width_pixels.round() as u32, height_pixels as u32);
        let mut pixels = pixels.ok_or_else(|| failure("it is too large"))?;
        resvg::render(&tree, Transform::from_scale(scale, scale), &mut pixels.as_mut());
        pixels.encode_png().map_err(failure)
    }
}
