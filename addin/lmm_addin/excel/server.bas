' The command never varies, so all workbooks share one Python, and none has a say in it.
' -P keeps the current folder, which may be a workbook's, off the import path.
Private Function LmmCommand() As String
    LmmCommand = "cmd.exe  /K """"" & LmmInterpreter() & """ -P -c ""import xlwings; xlwings.serve('$(CLSID)')"""""
End Function

Private Function LmmServer(ByVal startOrStop As Long) As Variant
    If LoadLibrary(LmmLibraryFolder() & "\" & XLPyDLLName) = 0 Then Err.Raise 1000, , "Cannot load " & XLPyDLLName & "."
    If XLPyDLLActivateAuto(LmmServer, LmmCommand(), startOrStop) <> 0 Then Err.Raise 1000, , LmmServer
End Function

' The add-in passes itself as the workbook, since xlwings would look for code on the sheets of any other.
Private Function LmmPython(ByVal functionName As String, contents As Variant) As Variant
    LmmPython = LmmServer(1).CallUDF("lmm_addin", functionName, contents, ThisWorkbook, Application.Caller)
End Function

Public Sub LmmRestartPython()
    LmmServer -1
    Application.CalculateFull
End Sub
