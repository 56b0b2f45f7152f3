' The command never varies, so all workbooks share one Python, and none has a say in it.
' Python is started itself: a shell around it would outlive a failure, and the DLL would wait for two minutes.
Private Function LmmCommand() As String
    LmmCommand = """" & LmmInterpreter() & """ " & PYTHON_ARGUMENTS
End Function

Private Function LmmActivate(ByRef server As Variant, ByVal startOrStop As Long) As String
    If LoadLibrary(LmmLibraryFolder() & "\" & XLPyDLLName) = 0 Then
        LmmActivate = "Cannot load " & XLPyDLLName & "."
    ElseIf XLPyDLLActivateAuto(server, LmmCommand(), startOrStop) <> 0 Then
        If VarType(server) = 8 Then LmmActivate = Replace(Replace(server, vbCr, ""), vbLf, " ") & " " ' The DLL's own words.
        LmmActivate = LmmActivate & "(" & LmmInterpreter() & ")"
    End If
End Function

' No workbook and no cell is passed: xlwings would keep it, and Excel could then not exit.
Private Function LmmPython(ByVal functionName As String, contents As Variant) As Variant
    Dim server As Variant
    If Len(lmmStartFailure) = 0 Then lmmStartFailure = LmmActivate(server, 1)
    If Len(lmmStartFailure) > 0 Then Err.Raise REFUSED, , "Python did not start. Run lmm doctor, then LmmRestartPython. " & lmmStartFailure
    LmmPython = server.CallUDF("lmm_addin", functionName, contents, Empty, Empty)
End Function

Public Sub LmmRestartPython()
    Dim server As Variant
    LmmActivate server, -1
    lmmStartFailure = ""
    Application.CalculateFull
End Sub
