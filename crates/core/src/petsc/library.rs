//! Starts and ends PETSc, and keeps its options database.

use std::ffi::{CString, c_char, c_int};
use std::ptr::{null, null_mut};

use super::error::{call, record, text};
use super::sys;
use crate::parallel::Comm;
use crate::{Error, Result};

/// The most rows of a matrix, and the most entries on one rank, that this build of PETSc can count.
pub const MAX_INDEX: u64 = sys::PetscInt::MAX as u64;

/// Options without their dash and prefix, and their values.
pub type Options = Vec<(&'static str, &'static str)>;

/// Proof that PETSc runs.
#[derive(Clone, Copy, Debug)]
pub struct Petsc {
    pub comm: Comm,
}

/// Arguments and option names cannot hold a zero byte.
pub(super) fn c_string(text: &str) -> CString {
    CString::new(text).unwrap_or_default()
}

/// Gives memory back to PETSc's allocator.
///
/// # Safety
/// PETSc allocated it and left it to us, and nothing uses it afterwards.
pub(super) unsafe fn free<T>(pointer: *mut T) {
    // SAFETY: by this function's contract.
    unsafe {
        if let Some(free) = sys::PetscTrFree {
            free(pointer.cast(), 0, c"free".as_ptr(), c"library.rs".as_ptr());
        }
    }
}

impl Petsc {
    /// Starts PETSc with the user's options, which a process can do once.
    pub fn start(comm: Comm, options: &[String]) -> Result<Self> {
        let is_name = |word: &str| word.strip_prefix('-').is_some_and(|rest| rest.starts_with(char::is_alphabetic));
        if let Some(stray) =
            (0..options.len()).find(|&k| !is_name(&options[k]) && (k == 0 || !is_name(&options[k - 1])))
        {
            let cause =
                format!("`{}` is no PETSc option; write them as -name [value], after keelflow's own", options[stray]);
            return Err(Error::input("the options after --", cause));
        }
        // PETSc's signal handlers would replace those that ask for a clean stop.
        let words = ["keelflow", "-no_signal_handler"].into_iter().chain(options.iter().map(String::as_str));
        let arguments: Vec<*mut c_char> = words.map(|word| c_string(word).into_raw()).chain([null_mut()]).collect();
        let (mut count, mut arguments) = (arguments.len() as c_int - 1, arguments.leak().as_mut_ptr());
        let mut is_running = sys::PetscBool::default();
        // SAFETY: PETSc keeps the arguments, which are leaked. MPI already runs, so PETSc will not end it. Its world may
        // be set before it starts, and both bindings describe the same type of communicator.
        unsafe {
            sys::PetscInitialized(&mut is_running);
            if is_running != sys::PetscBool::default() {
                return Err(Error::Failed("PETSc was already started in this process".into()));
            }
            sys::PETSC_COMM_WORLD = std::mem::transmute_copy(&comm.raw());
            call!(comm, PetscPushErrorHandler(Some(record), null_mut()))?;
            call!(comm, PetscInitialize(&mut count, &mut arguments, null(), null()))?;
        }
        Ok(Self { comm })
    }

    /// Ends PETSc, which prints what options such as `-log_view` ask for. No copy may be used afterwards.
    pub fn finish(self) -> Result<()> {
        // SAFETY: PETSc runs, and objects that outlive it skip their destructors.
        unsafe { call!(self.comm, PetscFinalize()) }
    }

    /// The version of the linked library. It needs no start.
    pub fn version() -> String {
        let [mut major, mut minor, mut patch, mut release] = [0; 4];
        // SAFETY: the call only stores four constants.
        unsafe { sys::PetscGetVersionNumber(&mut major, &mut minor, &mut patch, &mut release) };
        format!("{major}.{minor}.{patch} ({}-bit indices)", sys::PetscInt::BITS)
    }

    /// Whether PETSc was built with a package such as `mumps` or `hypre`. Not collective.
    pub fn has_package(self, name: &str) -> bool {
        let mut has = sys::PetscBool::default();
        // SAFETY: the name is terminated, and the call only stores the flag.
        unsafe { sys::PetscHasExternalPackage(c_string(name).as_ptr(), &mut has) };
        has != sys::PetscBool::default()
    }

    /// The value of an option, named without its dash. Asking counts as using it. Not collective.
    pub fn option(self, name: &str) -> Option<String> {
        let (mut value, mut found) = (null(), sys::PetscBool::default());
        // SAFETY: the name is terminated, and the value is copied before the database changes.
        unsafe {
            sys::PetscOptionsFindPair(
                null_mut(),
                null(),
                c_string(&format!("-{name}")).as_ptr(),
                &mut value,
                &mut found,
            );
            (found != sys::PetscBool::default()).then(|| text(value))
        }
    }

    /// All options and their values as words, in lower case since PETSc ignores the case of names.
    fn option_words(self) -> Vec<String> {
        let mut all = null_mut();
        // SAFETY: PETSc makes a terminated string, which is ours to free with its allocator.
        let options = unsafe {
            sys::PetscOptionsGetAll(null_mut(), &mut all);
            let options = text(all);
            free(all);
            options
        };
        options.to_lowercase().split(' ').map(str::to_owned).collect()
    }

    /// As `option`, but asking does not count as using it.
    pub fn peek_option(self, name: &str) -> Option<String> {
        self.option_words().into_iter().skip_while(|word| word.strip_prefix('-') != Some(name)).nth(1)
    }

    /// Whether the name of any option starts with `prefix`. Asking does not count as using it. Not collective.
    pub fn has_options_under(self, prefix: &str) -> bool {
        self.option_words().iter().filter_map(|word| word.strip_prefix('-')).any(|name| name.starts_with(prefix))
    }

    /// The user's options that nothing has asked for, which are probably misspelt. Not collective.
    pub fn unused_options(self) -> Vec<String> {
        let (mut count, mut names, mut values) = (0, null_mut(), null_mut());
        // SAFETY: PETSc lends `count` terminated names until they are restored.
        unsafe {
            if sys::PetscOptionsLeftGet(null_mut(), &mut count, &mut names, &mut values) != 0 {
                return Vec::new();
            }
            let unused = (0..count as usize).map(|k| format!("-{}", text(*names.add(k)))).collect();
            sys::PetscOptionsLeftRestore(null_mut(), &mut count, &mut names, &mut values);
            unused
        }
    }

    fn set_option(self, name: &str, value: Option<&str>) -> Result<()> {
        let name = c_string(&format!("-{name}"));
        // SAFETY: the strings are terminated, and the database copies them.
        unsafe {
            match value {
                Some(value) => {
                    call!(self.comm, PetscOptionsSetValue(null_mut(), name.as_ptr(), c_string(value).as_ptr()))
                }
                None => call!(self.comm, PetscOptionsClearValue(null_mut(), name.as_ptr())),
            }
        }
    }

    /// Runs `configure` with more options in the database: `defaults` yield to the user's, and `forced` ones do not.
    pub(super) fn with_options<T>(
        self,
        prefix: &str,
        [defaults, forced]: [&[(&str, &str)]; 2],
        configure: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let mut changed = Vec::new();
        for (index, (name, value)) in defaults.iter().chain(forced).enumerate() {
            let name = format!("{prefix}{name}");
            let users = self.option(&name);
            if users.is_none() || index >= defaults.len() {
                self.set_option(&name, Some(value))?;
                changed.push((name, users));
            }
        }
        let result = configure();
        changed.iter().try_for_each(|(name, users)| self.set_option(name, users.as_deref()))?;
        result
    }
}
