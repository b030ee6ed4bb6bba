//! Finds the SigMF recordings that a path or an archive stands for.

use std::path::{Path, PathBuf};

use super::meta::{self, CollectionFile};
use super::names::{ARCHIVE, COLLECTION, DATA, META, base_of, with_extension};
use crate::error::{Error, Result, require};
use crate::files::safe::suffixed;
use crate::files::samples::extent::Extent;

/// Where a recording's files are looked for.
pub enum Store {
    Disk,
    Archive(Vec<(PathBuf, Extent)>),
}

impl Store {
    pub fn find(&self, path: &Path) -> Result<Extent> {
        let Self::Archive(members) = self else { return Extent::open(path) };
        // The members of a collection may each be in a folder of their own.
        let same_name = || members.iter().find(|(name, _)| name.file_name() == path.file_name());
        let member = members.iter().find(|(name, _)| name == path).or_else(same_name);
        member.map(|(_, extent)| extent.clone()).ok_or_else(|| Error::Config(format!("the archive has no {path:?}")))
    }

    pub fn parse<T: serde::de::DeserializeOwned>(&self, path: &Path) -> Result<T> {
        meta::parse(self.find(path)?.reader()).map_err(|cause| Error::Config(format!("{path:?}: {cause}")))
    }

    /// The base names of a collection's recordings.
    fn members_of(&self, collection: &Path) -> Result<Vec<PathBuf>> {
        let streams = self.parse::<CollectionFile>(collection)?.collection.streams;
        require!(!streams.is_empty(), "{collection:?} lists no recordings");
        let base = |name: &str| base_of(&collection.with_file_name(Path::new(name).file_name().unwrap_or_default()));
        Ok(streams.iter().map(|stream| base(stream.name())).collect())
    }
}

/// The base names of the recordings on disk that a path stands for. There are none if it is not SigMF, or is an archive.
pub fn bases_on_disk(path: &Path, whole_collection: bool) -> Result<Vec<PathBuf>> {
    let base = base_of(path);
    let has = |extension: &str| {
        if base == path {
            with_extension(&base, extension).is_file()
        } else {
            path.extension().is_some_and(|own| own == extension)
        }
    };
    if has(COLLECTION) {
        return Store::Disk.members_of(&with_extension(&base, COLLECTION));
    }
    if has(META) || (base != path && has(DATA)) {
        return Ok(collection_around(&base).filter(|_| whole_collection).unwrap_or_else(|| vec![base]));
    }
    let numbered = (0..).map(|antenna| suffixed(&base, &format!("-{antenna}")));
    Ok(numbered.take_while(|base| !has(ARCHIVE) && !path.is_file() && with_extension(base, META).is_file()).collect())
}

/// An archive's members as a store, with the base names of its recordings.
pub fn bases_in_archive(mut members: Vec<(PathBuf, Extent)>) -> Result<(Store, Vec<PathBuf>)> {
    members.sort_by_key(|(name, _)| (name.as_os_str().len(), name.clone()));
    let named = |extension: &str| {
        let names = members.iter().map(|(name, _)| name.clone());
        Vec::from_iter(names.filter(|name| name.extension().is_some_and(|own| own == extension)))
    };
    let (collections, metas) = (named(COLLECTION), named(META));
    require!(!metas.is_empty(), "it is not a SigMF archive: it holds no .{META} file");
    let store = Store::Archive(members);
    let bases = match collections.first() {
        Some(collection) => store.members_of(collection)?,
        None => metas.iter().map(|meta| base_of(meta)).collect(),
    };
    Ok((store, bases))
}

/// The members of the collection `NAME`, if `NAME-3` is one of them.
fn collection_around(base: &Path) -> Option<Vec<PathBuf>> {
    let (name, _) = base.file_name()?.to_str()?.rsplit_once('-')?;
    let members = Store::Disk.members_of(&with_extension(&base.with_file_name(name), COLLECTION)).ok()?;
    members.iter().any(|member| member == base).then_some(members)
}
